kind: local
workers: null # threads; null: one per core
address: null
