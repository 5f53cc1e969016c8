pipelines:
  payments:
    fallback: { value: Réessayez }
    timeout: 2s
