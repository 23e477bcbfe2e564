"""What ``integrate`` returns."""

import html
import json
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from medqmc_dask._store.grid import Grid
from medqmc_dask._store.schema import DONE, as_json, common_attrs
from medqmc_dask._types import Floats

if TYPE_CHECKING:
    import xarray as xr

Status = Literal["complete", "converged", "not_converged"]
_MOST_LINES = 20


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An estimate of an expectation, with its error bar and its cost.

    Attributes
    ----------
    estimate, error
        The integral lies within ``estimate ± error`` at ``confidence``. Floats, or shape ``(m,)``
        for m outputs. The error is infinite for k = 1: one estimate gives no interval.
    estimates
        The k single estimates, on the first axis. Under ``"auto"`` they are equal parts of one
        lattice, and under any other method independent.
    n_evaluations
        The evaluations behind the result, with those of pilots and of earlier stages.
    status
        ``"complete"`` for a fixed size; ``"converged"`` or ``"not_converged"`` for a tolerance.
    method, n_points, seed
        ``integrate`` with these as ``method``, ``n_points`` and ``rng``, gives the same estimate.
        ``method`` equals the method's name, and also carries its options and k.
    outputs
        The labels of the outputs, if there are several.
    choices
        What the method chose for this integrand, if it chooses.
    log
        Whether ``estimate``, ``estimates`` and ``error`` are on the scale of natural logarithms.
    """

    estimate: Any
    error: Any
    estimates: Floats
    n_evaluations: int
    status: Status
    confidence: float
    method: str
    n_points: int
    seed: int
    outputs: tuple[Any, ...] | None
    choices: dict[str, Any]
    seconds: float
    settings: dict[str, Any] = field(default_factory=dict)
    log: bool = False

    def to_dataset(self) -> "xr.Dataset":
        """The result as a study of one N, one method and one replicate."""
        labels: dict[str, Any] = {"N": [self.n_points], "method": [str(self.method)]}
        labels |= {"replicate": range(1), "estimator": range(len(self.estimates))}
        labels |= {"output": self.outputs} if self.outputs else {}
        values = self.variables()
        attrs = common_attrs("integral", self.seed) | self.settings | self.attrs()
        grid = Grid.create(attrs, labels, [*values, "status"])
        grid.put_cells(self.n_points, self.method, np.array([0]), values | {"status": DONE})
        return grid.to_dataset()

    def variables(self) -> dict[str, Any]:
        """What a dataset's cell holds of this result."""
        return {name: getattr(self, name) for name in ("estimate", "estimates", "error", "seconds")}

    def attrs(self) -> dict[str, Any]:
        """What a dataset's attributes say of this result."""
        return {
            "confidence": self.confidence,
            "outcome": self.status,
            "n_evaluations": self.n_evaluations,
            "choices": as_json(self.choices),
        }

    def to_dict(self) -> dict[str, Any]:
        """Plain values for strict JSON. What is infinite is None, and the seed is a string."""
        return {
            "estimate": _strict(self.estimate),
            "error": _strict(self.error),
            "log": self.log,
            "confidence": self.confidence,
            "status": self.status,
            "n_evaluations": self.n_evaluations,
            "method": str(self.method),
            "method_options": self._method_options(),
            "n_points": self.n_points,
            "n_estimates": len(self.estimates),
            "seed": str(self.seed),
            "outputs": list(self.outputs) if self.outputs else None,
            "estimates": _strict(self.estimates),
            "choices": self.choices,
        }

    def _method_options(self) -> dict[str, Any]:
        """Those that differ from their defaults."""
        settings = json.loads(self.settings.get("methods", "{}")).get(self.method, {})
        return {name: value for name, value in settings.items() if name != "name"}

    def __repr__(self) -> str:
        labels = [f"{label}: " for label in self.outputs] if self.outputs else [""]
        rows = zip(
            labels[:_MOST_LINES], np.ravel(self.estimate), np.ravel(self.error), strict=False
        )
        lines = [label + _interval(value, error) for label, value, error in rows]
        if len(labels) > _MOST_LINES:
            lines.append(f"… and {len(labels) - _MOST_LINES} more")
        single = len(self.estimates) == 1
        bar = (
            "one estimate gives no interval" if single else f"{100 * self.confidence:g}% confidence"
        )
        work = f"{self.n_evaluations:,} evaluations by {self.method!r}"
        scale = "log scale; " if self.log else ""
        return "\n".join([*lines, f"{scale}{bar}; {work}; {self.status.replace('_', ' ')}"])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _strict(values: Any) -> Any:
    return np.where(np.isinf(values), np.array(None), values).tolist()


def _interval(value: float, error: float) -> str:
    """The value down to the second digit of its error."""
    if not (0 < error < math.inf and value):
        return f"{value:.15g} ± {error:.2g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return f"{value:#.{min(max(digits, 2), 17)}g}".rstrip(".") + f" ± {error:.2g}"
