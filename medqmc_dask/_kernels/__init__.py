"""Compiled loops on plain arrays. Nothing here knows of Dask or xarray."""
