"""The method "auto", and its pilot."""

from medqmc_dask.methods._auto.method import Auto

__all__ = ["Auto"]
