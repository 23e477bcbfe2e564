"""What ``moments`` and ``sobol_indices`` return: two results from the same points."""

import html
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from medqmc_dask._report.result import Result, Status
from medqmc_dask._report.result_text import index_table

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

# The entries of `Result.to_dict` in which the results of one run differ.
_OWN_ENTRIES = ("estimate", "error", "estimates", "outputs", "axes")


@dataclass(frozen=True, eq=False, repr=False)
class Composite:
    """Several results from one run. ``whole`` holds them all, along a first axis of their names."""

    whole: Result

    @property
    def n_evaluations(self) -> int:
        """The number of evaluations of the whole run, which both results share."""
        return self.whole.n_evaluations

    @property
    def status(self) -> Status:
        """How the run ended: ``"complete"``, ``"converged"`` or ``"not_converged"``."""
        return self.whole.status

    @property
    def seed(self) -> int:
        """The root seed of the run. Pass it as ``rng`` to repeat the run."""
        return self.whole.seed

    def to_xarray(self) -> "xr.Dataset":
        """Return both results as `Result.to_xarray` does, with a dimension for their names."""
        return self.whole.to_xarray()

    def to_pandas(self) -> "pd.DataFrame":
        """Return both results as `Result.to_pandas` does, with an index level for their names."""
        return self.whole.to_pandas()

    def to_dataset(self) -> "xr.Dataset":
        """Return both results in the layout of a study, as `open_results` gives their store."""
        return self.whole.to_dataset()

    def to_dict(self) -> dict[str, Any]:
        """Return both results as plain values for strict JSON, as ``--json`` prints them.

        Returns
        -------
        dict
            The entries of `Result.to_dict` that describe the run, such as ``status`` and ``seed``,
            stand once. Under the name of each result are its own ``estimate``, ``error``,
            ``estimates`` and ``outputs``, and the ``axes`` of its values if it has any.
        """
        run = {key: x for key, x in self.whole.to_dict().items() if key not in _OWN_ENTRIES}
        parts = {}
        for name in (part.name for part in fields(self) if part.name != "whole"):
            entries = getattr(self, name).to_dict()
            parts[name] = {key: entries[key] for key in _OWN_ENTRIES if key in entries}
        return parts | run

    def __repr__(self) -> str:
        return repr(self.whole)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


@dataclass(frozen=True, eq=False, repr=False)
class Moments(Composite):
    """What `moments` returns: a mean and a standard deviation from the same points.

    Attributes
    ----------
    mean : Result
        The mean, in the shape of one value of the integrand.
    std : Result
        The standard deviation, in the same shape.
    whole : Result
        Both together, along a first axis ``moment``. This is what a store holds.
    """

    mean: Result
    std: Result


@dataclass(frozen=True, eq=False, repr=False)
class SobolIndices(Composite):
    """What `sobol_indices` returns: each input's share of the variance, with error bars.

    The estimates have the shape of one value of the integrand, and then a last axis for the inputs.
    They are not clipped, so one may lie below 0 or above 1 by about its error bar.

    Attributes
    ----------
    first_order : Result
        The share of the variance that would go away if the input became known.
    total_order : Result
        The share that would be left if all other inputs became known. It is the first-order index
        plus all the input's interactions.
    whole : Result
        Both together, along a first axis ``index``. This is what a store holds.
    """

    first_order: Result
    total_order: Result

    @property
    def inputs(self) -> tuple[Any, ...]:
        """The labels of the inputs or of the groups, in the order of the last axis."""
        return self.first_order.form.parts[0][-1].coords[0].values

    def plot(self, ax: Any = None) -> "Figure":
        """Draw both indices of each input as horizontal bars, with their error bars.

        Each output and swept value gets a panel, which shows the 30 inputs with the largest
        indices. A new figure has at most 16 panels.

        Parameters
        ----------
        ax
            A matplotlib Axes, or an array with one for each panel. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the panels.

        Raises
        ------
        InputError
            If the indices need more panels than there is room for.
        """
        from medqmc_dask._report.plots import plot

        return plot(self, ax=ax)

    def __repr__(self) -> str:
        return index_table(self.first_order, self.total_order)
