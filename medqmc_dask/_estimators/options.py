"""The options of the verbs, as types for their signatures. `integrate` explains them."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike

from medqmc_dask._estimators.request import StorePath
from medqmc_dask.methods._base import Method

Tolerances = ArrayLike | Mapping[Any, ArrayLike] | None


class CommonOptions(TypedDict, total=False):
    """The options of every verb, which `integrate` explains."""

    n_points: int | None
    n_evaluations: int | None
    n_estimates: int | Callable[[int], int] | None
    args: Any
    sweep: Mapping[str, Any] | None
    method: str | Method
    density: Any
    atol: Tolerances
    rtol: Tolerances
    confidence: float
    max_evaluations: int | None
    vectorized: bool
    batch_size: int | None
    retries: int
    on_failure: Literal["raise", "omit"] | float
    keep_samples: bool
    rng: Any
    store: StorePath
    version: str | int | None
    scheduler: Any
    progress: bool | None


class Options(CommonOptions, total=False):
    """The options of the verbs beyond the mean, which have no ``log``."""

    compute: bool
