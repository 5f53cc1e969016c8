pipelines:
  tuned:
    retry:
      maxRetryAttempts: 2
