"""High-dimensional expectations by median lattice rules, on Dask, into xarray and zarr.

Names load on first use, so importing the package is instant.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from medqmc_dask._moved import MovedModules
from medqmc_dask._version import __version__

if TYPE_CHECKING:
    from medqmc_dask import inputs, methods, problems
    from medqmc_dask._designs.design import Design
    from medqmc_dask._designs.entry import design
    from medqmc_dask._designs.lattice_engine import LatticeEngine
    from medqmc_dask._errors import (
        AccuracyWarning,
        ClusterError,
        FailedCellsError,
        InputError,
        IntegrandError,
        StoreError,
        StoreWarning,
    )
    from medqmc_dask._estimators.expected_shortfall import expected_shortfall
    from medqmc_dask._estimators.integrate import integrate
    from medqmc_dask._estimators.moments import moments
    from medqmc_dask._estimators.probability import probability
    from medqmc_dask._estimators.quantile import quantile
    from medqmc_dask._estimators.sobol_indices import sobol_indices
    from medqmc_dask._estimators.study import run_study
    from medqmc_dask._estimators.survey import survey_errors
    from medqmc_dask._report.analysis import convergence_rate, mae
    from medqmc_dask._report.composites import Moments, SobolIndices
    from medqmc_dask._report.plots import plot
    from medqmc_dask._report.result import Result
    from medqmc_dask._spaces.bounds import epsilon_bound, mae_bound, probability_bound
    from medqmc_dask._spaces.cbc import construct_cbc
    from medqmc_dask._spaces.psi import Psi
    from medqmc_dask._spaces.space import Space
    from medqmc_dask._spaces.vector_files import read_vector, write_vector
    from medqmc_dask._spaces.weights import PODWeights
    from medqmc_dask._spaces.worst_case import worst_case_error
    from medqmc_dask._store.merge import merge
    from medqmc_dask._store.opening import open_results
    from medqmc_dask.methods._median import choose_n_estimates

_HOMES = {
    "integrate": "_estimators.integrate",
    "expected_shortfall": "_estimators.expected_shortfall",
    "moments": "_estimators.moments",
    "probability": "_estimators.probability",
    "quantile": "_estimators.quantile",
    "sobol_indices": "_estimators.sobol_indices",
    "Moments": "_report.composites",
    "SobolIndices": "_report.composites",
    "run_study": "_estimators.study",
    "survey_errors": "_estimators.survey",
    "design": "_designs.entry",
    "Design": "_designs.design",
    "LatticeEngine": "_designs.lattice_engine",
    "AccuracyWarning": "_errors",
    "ClusterError": "_errors",
    "FailedCellsError": "_errors",
    "InputError": "_errors",
    "IntegrandError": "_errors",
    "StoreError": "_errors",
    "StoreWarning": "_errors",
    "convergence_rate": "_report.analysis",
    "mae": "_report.analysis",
    "plot": "_report.plots",
    "merge": "_store.merge",
    "open_results": "_store.opening",
    "Result": "_report.result",
    "epsilon_bound": "_spaces.bounds",
    "mae_bound": "_spaces.bounds",
    "probability_bound": "_spaces.bounds",
    "construct_cbc": "_spaces.cbc",
    "Psi": "_spaces.psi",
    "Space": "_spaces.space",
    "read_vector": "_spaces.vector_files",
    "write_vector": "_spaces.vector_files",
    "PODWeights": "_spaces.weights",
    "worst_case_error": "_spaces.worst_case",
    "choose_n_estimates": "methods._median",
}

__all__ = [
    "AccuracyWarning",
    "ClusterError",
    "Design",
    "FailedCellsError",
    "InputError",
    "IntegrandError",
    "LatticeEngine",
    "Moments",
    "PODWeights",
    "Psi",
    "Result",
    "SobolIndices",
    "Space",
    "StoreError",
    "StoreWarning",
    "__version__",
    "choose_n_estimates",
    "construct_cbc",
    "convergence_rate",
    "design",
    "epsilon_bound",
    "expected_shortfall",
    "inputs",
    "integrate",
    "mae",
    "mae_bound",
    "merge",
    "methods",
    "moments",
    "open_results",
    "plot",
    "probability",
    "probability_bound",
    "problems",
    "quantile",
    "read_vector",
    "run_study",
    "sobol_indices",
    "survey_errors",
    "worst_case_error",
    "write_vector",
]

sys.meta_path.insert(0, MovedModules())


def __getattr__(name: str) -> Any:
    if name in ("inputs", "methods", "problems"):
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
