"""Execution: keyed work becomes Dask tasks, with retries and progress."""
