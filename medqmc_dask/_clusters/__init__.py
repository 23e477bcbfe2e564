"""The ways to a Dask cluster. Each is a context manager that yields a Client."""
