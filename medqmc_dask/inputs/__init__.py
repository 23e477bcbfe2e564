"""Inputs that depend on each other, to be given as ``density`` or as a value of its dict."""

from medqmc_dask.inputs._brownian import BrownianMotion
from medqmc_dask.inputs._gaussian import GaussianCopula

__all__ = ["BrownianMotion", "GaussianCopula"]
