kind: dask
workers: null # processes to start here if there is no address; null: one per core
address: null # of a running scheduler, such as tcp://HOST:8786
