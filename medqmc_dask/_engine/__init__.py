"""The engine: it cuts work into Dask tasks, runs and retries them, and merges their parts."""
