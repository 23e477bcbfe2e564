"""The figure of a report, with the words that explain it."""

import xarray as xr
from matplotlib.figure import Figure

from medqmc_dask._report import datasets, layouts, plots
from medqmc_dask._report.curves import BAR, Abscissa, Errors
from medqmc_dask._report.index_plot import MAX_PANELS, holds_indices, index_figure, index_panels
from medqmc_dask._report.joins import trusted
from medqmc_dask._report.measures import Measures

_MOST_SURVEYS = 16
_COSTS = {"N": "N", "(kN)": "the evaluations", "t": "the compute time"}


def captioned_figure(ds: xr.Dataset, x: str) -> tuple[Figure | None, str]:
    """The figure of a `loaded` dataset and its caption, or None and the reason why it has none."""
    if datasets.is_survey(ds):
        ds, left_out = _first_surveys(ds)
        return plots.survey_figure(ds, x), f"The distribution of the worst-case error.{left_out}"
    if holds_indices(ds):
        if (count := len(index_panels(ds))) not in range(1, MAX_PANELS + 1):
            return None, f"it would take {count} panels" if count else "no stage is finished"
        return index_figure(ds, None), "The first-order and total Sobol' indices, with their bars."
    errors = Errors(Measures(trusted(ds)))
    x = layouts.checked_x(errors, x)
    if ds["status"].size == 1:
        return None, "a single estimate makes no curve"
    if not errors.present.any():
        return None, "one replicate without a reference has no error to draw"
    layout = layouts.own_layout(errors, x)
    subjects: dict[str, dict[str, None]] = {}
    for panel in layout.panels:
        subjects.setdefault(panel.measure, {})[_against(panel.abscissa)] = None
    phrases = (f"{measure} against {' and against '.join(xs)}" for measure, xs in subjects.items())
    caption = f"The {', and the '.join(phrases)}."
    errors_shown = (panel for panel in layout.panels if panel.measure not in (BAR, "estimate"))
    if any((panel.bars > 0).any() for panel in errors_shown):
        caption += " Bars on single curves are one standard error."
    return plots.own_figure(errors, layout), caption


def _against(abscissa: Abscissa) -> str:
    if abscissa.symbol:
        return _COSTS[abscissa.symbol]
    return abscissa.label.removeprefix("Dimension, ")


def _first_surveys(ds: xr.Dataset) -> tuple[xr.Dataset, str]:
    """As many joined surveys as fit a figure, and sentences about what is left out."""
    room, left_out = _MOST_SURVEYS, ""
    for dim in datasets.extra_dims(ds):
        if ds.sizes[dim] > room:
            left_out += f" It shows the first {room} of {ds.sizes[dim]} values of {dim}."
            ds = ds.isel({dim: slice(room)})
        room //= ds.sizes[dim]
    return ds, left_out
