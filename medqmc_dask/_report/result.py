"""What ``integrate`` returns."""

import html
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._report.result_text import as_dict, as_text, failure_entry
from medqmc_dask._sampling.forms import PLAIN, Form
from medqmc_dask._store.grid import Grid, as_labels
from medqmc_dask._store.rows import Row, Slice, all_slices, label_text
from medqmc_dask._store.schema import DONE, as_json, common_attrs

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Status = Literal["complete", "converged", "not_converged"]
_VALUES = ("estimate", "error", "estimates")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An estimate of an expectation, with its error bar and its cost.

    Attributes
    ----------
    estimate, error
        The integral lies within ``estimate ± error`` at ``confidence``. They have the shape of one
        value of the integrand, and are dicts if that is one. The error is infinite for k = 1: one
        estimate gives no interval.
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
        The labels of the outputs in a flat row, if there are several. Those of a vector are
        ``func.outputs`` or its positions. `to_xarray` and `to_pandas` have names and coordinates.
    choices
        What the method chose for this integrand, if it chooses.
    log
        Whether ``estimate``, ``estimates`` and ``error`` are on the scale of natural logarithms.
    sweep, slices
        For a sweep, the labels along the leading axes of ``estimate`` and ``error``, and the result
        of each combination, which `sel` finds. ``estimates`` has those axes after its first,
        ``n_evaluations`` is the total, and ``n_points`` the largest.
    n_failed, failures
        How many evaluations failed after their retries, and a Dataset with the inputs and messages
        of the first 1,000, or None.
    samples
        With ``keep_samples``, a Dataset with the inputs, value and weight of each evaluation.
    """

    estimate: Any
    error: Any
    estimates: Any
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
    sweep: dict[str, tuple[Any, ...]] | None = None
    slices: "tuple[Result, ...]" = ()
    n_failed: int = 0
    failures: "xr.Dataset | None" = None
    samples: "xr.Dataset | None" = None
    form: Form = PLAIN

    @staticmethod
    def of_slices(
        sweep: Mapping[str, Sequence[Any]], slices: "Sequence[Result]", settings: dict[str, Any]
    ) -> "Result":
        """The result of a sweep, from the flat results of its slices in the order of an array."""
        first, statuses = slices[0], {each.status for each in slices}
        shape = (*map(len, sweep.values()), *np.shape(first.estimate))
        status: Status = "converged" if statuses == {"converged"} else "complete"
        return replace(
            first,
            estimate=np.reshape([each.estimate for each in slices], shape),
            error=np.reshape([each.error for each in slices], shape),
            estimates=np.stack([each.estimates for each in slices], axis=1).reshape(-1, *shape),
            n_evaluations=sum(each.n_evaluations for each in slices),
            status="not_converged" if "not_converged" in statuses else status,
            n_points=max(each.n_points for each in slices),
            choices={},
            seconds=sum(each.seconds for each in slices),
            settings=settings,
            sweep={dim: tuple(labels) for dim, labels in sweep.items()},
            slices=tuple(slices),
        )

    def shaped(self, form: Form) -> "Result":
        """A result with flat outputs, in the form of the integrand's values."""
        if not form.parts:
            return self
        values = {name: form.shaped(getattr(self, name)) for name in _VALUES}
        return replace(self, form=form, slices=tuple(x.shaped(form) for x in self.slices), **values)

    def flat(self, name: str) -> Any:
        """``estimate``, ``error`` or ``estimates``, with one last axis for all ``outputs``."""
        return self.form.unshaped(getattr(self, name))

    def __float__(self) -> float:
        if (count := np.size(estimate := self.flat("estimate"))) > 1:
            raise TypeError(
                f"This result holds {count} estimates, so it is no single number. Take one from "
                "result.estimate, or from result.to_xarray()."
            )
        return float(np.ravel(estimate)[0])

    def to_xarray(self) -> "xr.Dataset":
        """The variables ``estimate`` and ``error``, over the swept axes and those of one value.

        For a dict, each key is a variable, and "price" has its error in "price_error".
        """
        import xarray as xr

        from medqmc_dask._sampling.labelled import avoiding, free_name

        sweep = self._sweep_coords()
        errors = [f"{key}_error" for key in self.form.keys] if self.form.keys else _VALUES[:2]
        estimate, error = (
            avoiding(self.form, errors).to_xarray(self.flat(name), tuple(sweep), self.outputs)
            for name in ("estimate", "error")
        )
        if isinstance(estimate, xr.Dataset):
            ds = estimate.assign({free_name(f"{x}_error", estimate): error[x] for x in estimate})
        else:
            ds = xr.Dataset({"estimate": estimate, "error": error})
        return ds.assign_coords(sweep).assign_attrs(confidence=self.confidence)

    def to_pandas(self) -> "pd.DataFrame":
        """The columns ``estimate`` and ``error``, with a row for each swept value and output."""
        from medqmc_dask._sampling.labelled import to_frame

        values = {name: self.flat(name) for name in ("estimate", "error")}
        return to_frame(self.form, self.outputs, self._sweep_coords(), values)

    def _sweep_coords(self) -> dict[str, Any]:
        return {dim: as_labels(labels) for dim, labels in (self.sweep or {}).items()}

    def sel(self, labels: Mapping[str, Any] | None = None, /, **more: Any) -> "Result":
        """The result of one combination of a sweep, as in ``result.sel(strike=90)``."""
        sweep, labels, place = self.sweep or {}, {**(labels or {}), **more}, 0
        if labels.keys() != sweep.keys():
            hint = " To select outputs, use result.to_xarray().sel." if self.form.parts else ""
            raise InputError(f"Give a label for each of {list(sweep)}, got {list(labels)}.{hint}")
        for dim, own in sweep.items():
            texts = [label_text(label) for label in own]
            if label_text(labels[dim]) not in texts:
                raise InputError(f"{dim} has no label {labels[dim]!r}, but {own!r:.200}.")
            place = place * len(own) + texts.index(label_text(labels[dim]))
        return self.slices[place] if sweep else self

    def _by_slice(self) -> "Iterator[tuple[Slice, Result]]":
        return zip(all_slices(self.sweep or {}), self.slices or [self], strict=True)

    def to_dataset(self) -> "xr.Dataset":
        """The result as a study of one method and one replicate, with one N for each slice."""
        sizes = sorted({each.n_points for _, each in self._by_slice()})
        labels: dict[str, Any] = {**(self.sweep or {}), "N": sizes, "method": [str(self.method)]}
        labels |= {"replicate": range(1), "estimator": range(len(self.flat("estimates")))}
        labels |= {"output": self.outputs} if self.outputs else {}
        attrs = common_attrs("integral", self.seed) | self.settings | self.attrs()
        grid = Grid.create(attrs, labels, [*self.variables(), "status"])
        for at, each in self._by_slice():
            row = Row(each.n_points, str(self.method), at)
            grid.put_cells(row, np.array([0]), each.variables() | {"status": DONE})
        return grid.to_dataset()

    def variables(self) -> dict[str, Any]:
        """What a dataset's cell holds of this result."""
        return {name: self.flat(name) for name in _VALUES} | {"seconds": self.seconds}

    def attrs(self) -> dict[str, Any]:
        """What a dataset's attributes say of this result."""
        return {
            "confidence": self.confidence,
            "outcome": self.status,
            "n_evaluations": self.n_evaluations,
            "choices": as_json(self.choices),
        } | failure_entry(self)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for strict JSON. What is infinite is None, and the seed is a string."""
        return as_dict(self)

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
