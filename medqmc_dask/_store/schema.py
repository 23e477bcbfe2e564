"""The variables and attributes of results, and the limits of their size."""

import json
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Name
from medqmc_dask._version import __version__

FORMAT, NEWEST_FORMAT = "medqmc-dask", 2
PENDING, DONE, FAILED = 0, 1, 2
KEYS = ("N", "method", "replicate")
N_FAILED = "n-failed"  # No swept parameter can have this name. A Dataset calls it n_failed.
STATISTICS = ("probability", "quantile", "expected_shortfall", "moments", "sobol_indices")
MAX_VALUES = 2**28
MAX_ROWS, MAX_SWEPT_ROWS = 100_000, 1_000_000


@dataclass(frozen=True)
class Variable:
    """One array of a store, with the dimensions that it has in a study and in a survey.

    ``output`` is left out of them if the integrand has a single value. The swept dimensions come
    before them if the variable ``follows_sweep``.
    """

    long_name: str
    study_dims: tuple[str, ...]
    survey_dims: tuple[str, ...] | None = None
    dtype: str = "float64"
    follows_sweep: bool = True

    def dims(self, kind: str) -> tuple[str, ...]:
        """Its dimensions in a store of this kind."""
        if kind == "survey" and self.survey_dims:
            return self.survey_dims
        return self.study_dims

    @property
    def blank(self) -> float:
        return math.nan if self.dtype == "float64" else 0

    @property
    def is_sparse(self) -> bool:
        """Whether chunks without a value are left out of a store. All of the others are written."""
        return self.dtype == "float64" and "N" in self.study_dims

    @property
    def attrs(self) -> dict[str, Any]:
        flags = {"flag_values": [PENDING, DONE, FAILED], "flag_meanings": "pending done failed"}
        return {"long_name": self.long_name} | (flags if self.dtype == "int8" else {})


VARIABLES = {
    "estimate": Variable("the method's estimate", (*KEYS, "output")),
    "estimates": Variable("single estimates", (*KEYS, "estimator", "output")),
    "error": Variable("error bar, or worst-case error in a survey", (*KEYS, "output")),
    "status": Variable("state of the cell", KEYS, dtype="int8"),
    "seconds": Variable("compute time in seconds", KEYS),
    N_FAILED: Variable("failed evaluations", KEYS, dtype="int64"),
    "reference": Variable("value that errors are measured against", ("output",)),
    "reference_error": Variable("standard error of the reference", ("output",)),
    "n_estimates": Variable(
        "k, the number of single estimates", ("N", "method"), dtype="int64", follows_sweep=False
    ),
    "cbc_error": Variable("worst-case error of the CBC vector", ("N",)),
    "cbc_vector": Variable(
        "CBC generating vector; zeros where there is none",
        ("N", "method", "coordinate"),
        ("N", "coordinate"),
        "int64",
    ),
}


def as_json(value: object) -> str:
    """Attributes are strings and plain numbers, so that netCDF can hold them too."""
    return json.dumps(value, ensure_ascii=False)


def common_attrs(kind: str, seed: int) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "format_version": 1,
        "kind": kind,
        "seed": str(seed),
        "versions": _versions(),
        "created": now(),
    }


def has_stages(attrs: Mapping[str, Any]) -> bool:
    """Whether the N are the stages of one estimate, as in an integral and any other statistic."""
    return attrs.get("kind") in ("integral", *STATISTICS)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def density_attr(settings: dict[str, Any], *, log: bool) -> str:
    """The attribute ``density``. It also records ``log``, because every release compares it."""
    return as_json(settings | {"log": True} if log else settings)


def is_log(attrs: Mapping[str, Any]) -> bool:
    """Whether the estimates are logarithms."""
    return bool(json.loads(attrs.get("density") or "{}").get("log"))


@cache
def _versions() -> str:
    others = {name: version(name) for name in ("numpy", "scipy", "numba", "dask", "xarray", "zarr")}
    return as_json({FORMAT: __version__} | others)


def check_size(sizes: Mapping[str, int], swept: Collection[str] = ()) -> None:
    """Refuse results past the limits, before they are allocated."""
    pairs = sizes["N"] * sizes["method"]
    if pairs > MAX_ROWS:
        raise InputError(
            Name("n_points"),
            f" and methods make {pairs} pairs, past the limit of {MAX_ROWS}.",
            suggestion={"n_points": [257, 1021, 4099]},
        )
    rows = pairs * math.prod(sizes[dim] for dim in swept)
    if rows > MAX_SWEPT_ROWS:
        raise InputError.about(
            "sweep",
            f"makes {rows} combinations with N and the methods, past the limit of "
            f"{MAX_SWEPT_ROWS}. Split it into several studies.",
        )
    each = (sizes.get("estimator", 0) + 1) * sizes.get("output", 1) + 2
    values = rows * (sizes["replicate"] * each + sizes.get("coordinate", 0))
    if values > MAX_VALUES:
        raise InputError(
            f"The results would hold {values:.3g} values, past the limit of {MAX_VALUES}. It "
            "takes fewer replicates, sizes or outputs.",
            suggestion={"replicates": max(1, MAX_VALUES // (2 * rows * each))},
        )
