%YAML 1.2
---
x-patient: &patient
  maxRetryAttempts: 5 # a comment after a value
  delay: 500 ms
x_jittery: &jittery { useJitter: true, maxRetryAttempts: 9 }
.quick: &quick 2s

pipelines:
  merged:
    fallback:
      value: |
        Try again
        later
    retry:
      <<: [*patient, *jittery]
      delay: 1s
    timeout: *quick
  aliased:
    retry: *patient
...
