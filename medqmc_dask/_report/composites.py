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


@dataclass(frozen=True, eq=False, repr=False)
class Composite:
    """``whole`` holds all parts as one `Result`, with a first axis for their names."""

    whole: Result

    @property
    def n_evaluations(self) -> int:
        """Those of the whole run, which the parts share."""
        return self.whole.n_evaluations

    @property
    def status(self) -> Status:
        return self.whole.status

    @property
    def seed(self) -> int:
        return self.whole.seed

    def to_xarray(self) -> "xr.Dataset":
        """As `Result.to_xarray`, with a dimension for the parts."""
        return self.whole.to_xarray()

    def to_pandas(self) -> "pd.DataFrame":
        """As `Result.to_pandas`, with a level of the index for the parts."""
        return self.whole.to_pandas()

    def to_dataset(self) -> "xr.Dataset":
        """What `open_results` gives for its store."""
        return self.whole.to_dataset()

    def to_dict(self) -> dict[str, Any]:
        """`Result.to_dict` of each part, by its name."""
        return {part.name: getattr(self, part.name).to_dict() for part in fields(self)[1:]}

    def __repr__(self) -> str:
        return repr(self.whole)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


@dataclass(frozen=True, eq=False, repr=False)
class Moments(Composite):
    """The ``mean`` and the standard deviation ``std``, each a `Result` in the shape of a value."""

    mean: Result
    std: Result


@dataclass(frozen=True, eq=False, repr=False)
class SobolIndices(Composite):
    """The indices ``first_order`` and ``total_order``, each a `Result`.

    Their estimates have the shape of a value, and then a last axis for the ``inputs``.
    """

    first_order: Result
    total_order: Result

    @property
    def inputs(self) -> tuple[Any, ...]:
        """The labels of the inputs or of the groups, in the order of the last axis."""
        return self.first_order.form.parts[0][-1].coords[0].values

    def plot(self, ax: Any = None) -> "Figure":
        """Both indices of each input, with their bars. This is ``mq.plot(self, ax=ax)``."""
        from medqmc_dask._report.plots import plot

        return plot(self, ax=ax)

    def __repr__(self) -> str:
        return index_table(self.first_order, self.total_order)
