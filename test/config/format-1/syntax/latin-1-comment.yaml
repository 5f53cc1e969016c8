# Délais
pipelines:
  payments:
    fallback:
      value: RÃ©essayez
    timeout: 2s
