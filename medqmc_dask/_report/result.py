"""`Result`, which ``integrate`` and the other verbs return."""

import html
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._report.result_text import as_dict, as_text, failure_entry
from medqmc_dask._sampling.forms import PLAIN, Form
from medqmc_dask._store.grid import Grid, as_labels
from medqmc_dask._store.rows import Row, Slice, all_slices, find_label
from medqmc_dask._store.schema import DONE, as_json, common_attrs

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Status = Literal["complete", "converged", "not_converged"]
_VALUES = ("estimate", "error", "estimates")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An estimate, with its error bar, its cost and the settings that reproduce it.

    `integrate`, `probability`, `quantile` and `expected_shortfall` return one. Printing it shows
    ``estimate ± error``, and ``float(result)`` gives the estimate if that is one number. Below, k
    is the number of single estimates that were combined, and N the points in each.

    Attributes
    ----------
    estimate : float, numpy.ndarray or dict
        The estimate. It has the shape of one value of the integrand, and is a dict if the integrand
        returns a dict. A sweep adds one leading axis for each swept parameter.
    error : float, numpy.ndarray or dict
        The half-width of the error bar, in the shape of ``estimate``. The interval
        ``estimate ± error`` is meant to hold the true value with the probability ``confidence``.
        The error is infinite for k = 1, since one estimate gives no interval.
    estimates : numpy.ndarray or dict
        The k single estimates along the first axis, which the axes of ``estimate`` follow. With the
        method ``"auto"`` they come from equal parts of one lattice. With any other method they are
        independent.
    n_evaluations : int
        The evaluations of the integrand behind the result, including those of pilot runs and of
        earlier stages. For a sweep it is the total.
    status : str
        ``"complete"`` if a fixed size was asked for. If a tolerance was, ``"converged"`` or
        ``"not_converged"`` says whether it was met.
    confidence : float
        The level of the error bar, such as 0.95.
    method : str
        The method's name. This string also carries the method's options and k, so `integrate` with
        ``method=result.method``, ``n_points=result.n_points`` and ``rng=result.seed`` gives the
        same estimate again.
    n_points : int
        N, the number of points in each single estimate. For a sweep it is the largest N.
    seed : int
        The root seed of the run, which was drawn if ``rng`` was not given.
    outputs : tuple or None
        One label for each number that the integrand returns, in a flat row, or None if it returns a
        single number. A vector's labels are ``func.outputs``, or else its positions.
        `Result.to_xarray` and `Result.to_pandas` keep the names and coordinates of the axes.
    choices : dict
        What the method chose for this integrand. It is empty if the method makes no choices, and
        for a sweep, where each of the ``slices`` has its own.
    seconds : float
        The compute time in seconds, added up over the workers.
    log : bool
        Whether ``estimate``, ``estimates`` and ``error`` are on the scale of natural logarithms.
    sweep : dict or None
        For a sweep, the labels along each leading axis of ``estimate``, by the parameter's name.
    slices : tuple of Result
        For a sweep, the result of each combination of the swept values. `Result.sel` finds one.
    n_failed : int
        The number of evaluations that still failed after their retries.
    failures : xarray.Dataset or None
        The inputs and the messages of the first 1,000 failed evaluations.
    samples : xarray.Dataset or None
        With ``keep_samples=True``, the inputs, the value and the weight of every evaluation.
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
        """Join the flat results of a sweep's slices, which come in row-major order."""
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
        """Give a result with flat outputs the form of the integrand's values."""
        if not form.parts:
            return self
        values = {name: form.shaped(getattr(self, name)) for name in _VALUES}
        return replace(self, form=form, slices=tuple(x.shaped(form) for x in self.slices), **values)

    def flat(self, name: str) -> Any:
        """Return ``estimate``, ``error`` or ``estimates`` with one last axis for all outputs."""
        return self.form.unshaped(getattr(self, name))

    def __float__(self) -> float:
        if (count := np.size(estimate := self.flat("estimate"))) > 1:
            raise TypeError(
                f"This result holds {count} estimates, so it is no single number. Take one from "
                "result.estimate, or from result.to_xarray()."
            )
        return float(np.ravel(estimate)[0])

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else str(self)

    def to_xarray(self) -> "xr.Dataset":
        """Return the estimate and its error as a labelled Dataset.

        Returns
        -------
        xarray.Dataset
            The variables ``estimate`` and ``error``, over the swept axes and the axes of one value
            of the integrand. If the integrand returns a dict, each key is a variable instead, and
            the key ``"price"`` has its error in ``price_error``. The attribute ``confidence`` is
            the level of the error bars.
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
        """Return the estimate and its error as a table.

        Returns
        -------
        pandas.DataFrame
            The columns ``estimate`` and ``error``, with a row for each swept value and output.
        """
        from medqmc_dask._sampling.labelled import to_frame

        values = {name: self.flat(name) for name in ("estimate", "error")}
        return to_frame(self.form, self.outputs, self._sweep_coords(), values)

    def _sweep_coords(self) -> dict[str, Any]:
        return {dim: as_labels(labels) for dim, labels in (self.sweep or {}).items()}

    def sel(self, labels: Mapping[str, Any] | None = None, /, **more: Any) -> "Result":
        """Select one combination of a sweep's values, as in ``result.sel(strike=90)``.

        Parameters
        ----------
        labels
            A dict from the names of swept parameters to one label each. A number may differ from
            its label by rounding, as 110 does from 110.00000000000001.
        **more
            The same as keywords. Every swept parameter needs a label, given in either way.

        Returns
        -------
        Result
            The result of that combination, without the swept axes.

        Raises
        ------
        InputError
            If a swept parameter is left out, or a name or a label is not one of the sweep.
        """
        sweep, labels, place = self.sweep or {}, {**(labels or {}), **more}, 0
        if labels.keys() != sweep.keys():
            hint = " To select outputs, use result.to_xarray().sel." if self.form.parts else ""
            raise InputError(f"Give a label for each of {list(sweep)}, got {list(labels)}.{hint}")
        for dim, own in sweep.items():
            if (found := find_label(labels[dim], own)) is None:
                raise InputError(f"{dim} has no label {labels[dim]!r}, but {own!r:.200}.")
            place = place * len(own) + found
        return self.slices[place] if sweep else self

    def _by_slice(self) -> "Iterator[tuple[Slice, Result]]":
        return zip(all_slices(self.sweep or {}), self.slices or [self], strict=True)

    def to_dataset(self) -> "xr.Dataset":
        """Return the result in the layout of a study, which `mae` and `plot` accept.

        Returns
        -------
        xarray.Dataset
            A study of one method and one replicate. Each slice of a sweep has one finished N.
        """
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
        """Return the variables that a cell of a store holds for this result."""
        return {name: self.flat(name) for name in _VALUES} | {"seconds": self.seconds}

    def attrs(self) -> dict[str, Any]:
        """Return the attributes that a store records of this result."""
        return {
            "confidence": self.confidence,
            "outcome": self.status,
            "n_evaluations": self.n_evaluations,
            "choices": as_json(self.choices),
        } | failure_entry(self)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain values for strict JSON, as ``--json`` prints it.

        Returns
        -------
        dict
            Arrays are lists, an infinite number is None, and the seed is a string, since it may
            have more digits than other programs keep of a number.
        """
        return as_dict(self)

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
