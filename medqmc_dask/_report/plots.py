"""``plot``: draw results into a new figure, or onto the user's own axes."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Code
from medqmc_dask._report import analysis, datasets, layouts
from medqmc_dask._report.composites import SobolIndices
from medqmc_dask._report.curves import Curves, Errors, numbered
from medqmc_dask._report.drawing import draw_curves
from medqmc_dask._report.index_plot import holds_indices, index_figure
from medqmc_dask._report.joins import apart, trusted
from medqmc_dask._report.measures import Measures
from medqmc_dask._report.panels import (
    OUR_TITLE,
    Entry,
    finish,
    finish_given,
    given_axes,
    method_styles,
    new_figure,
)
from medqmc_dask._report.references import Reference, require_reference, with_reference
from medqmc_dask._report.violins import draw_survey
from medqmc_dask._store.schema import is_log

MAX_SURVEYS = 36
_SHARED_DECADES = 3  # Panels share their axis of errors unless that adds more than this to it.


def plot(
    ds: xr.Dataset | SobolIndices, reference: Reference = None, *, ax: Any = None, x: str = "N"
) -> Figure:
    """Draw a study, a survey, a stored integral or Sobol' indices.

    Only finished cells are used, so a study that is still running can be drawn.

    A *study* shows its mean absolute error (see `mae`) on log-log axes, with bars of one standard
    error and guide lines of slope −1/2 and −1. Without a reference, it shows the standard deviation
    of its replicates instead, and an *integral* shows the error bar of each stage. Up to six
    outputs or joined studies get a panel each. More of them, or a sweep over numbers, share one
    panel, and a second panel shows the error against the swept values or the outputs.

    A *survey* shows the distribution of log₂ of the worst-case error at each N. *Sobol' indices*
    are drawn as by `SobolIndices.plot`.

    Parameters
    ----------
    ds
        The Dataset of `run_study`, `survey_errors` or `open_results`, a selection or a join of such
        Datasets, or the result of `sobol_indices`.
    reference
        The true value, as in `mae`. By default the study's own reference is used.
    ax
        A matplotlib Axes, which then gets every curve, or an array with one Axes for each output
        and swept value. The rest of their figure is left as it is. By default a new figure is made.
    x
        What the horizontal axis shows: ``"N"``, ``"evaluations"`` (N·k), ``"seconds"`` (the median
        compute time of a cell), or the name of a dimension such as ``"s"``. Against a dimension,
        the error is that at the largest N, or at each of a few N if there is only one method.

    Returns
    -------
    matplotlib.figure.Figure
        The figure of ``ax``, or a new one that needs no display and is not registered with pyplot.
        Save it with ``savefig``, or make it the last expression of a notebook cell.

    Raises
    ------
    InputError
        If ``ds`` has no error to draw, as with one replicate and no reference, or if ``x`` or the
        number of Axes doesn't fit it.

    Warns
    -----
    AccuracyWarning
        In the same cases as `mae`.
    """
    if isinstance(ds, SobolIndices) or holds_indices(ds):
        return index_figure(ds, None if ax is None else given_axes(ax))
    datasets.require(ds, "status", "N")
    ds = datasets.loaded(ds if datasets.is_survey(ds) else with_reference(ds, reference))
    given = None if ax is None else given_axes(ax)
    if datasets.is_survey(ds):
        figure = survey_figure(ds, x, given)
    else:
        errors, x = measured(ds, x)
        if given is None:
            figure = own_figure(errors, layouts.own_layout(errors, x))
        else:
            figure = _on_given(given, errors, layouts.given_layout(errors, x, len(given)))
    analysis.warn_of_doubts(ds)
    return figure


def measured(ds: xr.Dataset, x: str) -> tuple[Errors, str]:
    """The errors of a `loaded` dataset, if it has any, and what they are drawn against."""
    errors = Errors(Measures(trusted(ds)))
    x = layouts.checked_x(errors, x)
    if not errors.present.any():
        require_reference(ds)
    return errors, x


def _on_given(given: Sequence[Axes], errors: Errors, curves: Sequence[Curves]) -> Figure:
    """What the Axes already show keeps its labels, so a method that is there gets a number."""
    earlier = [re.sub(r" \(\d+\)$", "", x) for x in given[0].get_legend_handles_labels()[1]]
    errors.methods = numbered([*earlier, *errors.measures.methods])[len(earlier) :]
    titles = [panel.get_title() if panel.title.get_gid() == OUR_TITLE else None for panel in given]
    entries = _draw_all(given, curves, errors)
    for panel, title in zip(given, titles, strict=True):
        if title not in (None, panel.get_title()):  # Each would fit only some of the curves.
            panel.title.set_text("")
    return finish_given(given, errors.measures.ds, entries)


def own_figure(errors: Errors, layout: layouts.Layout) -> Figure:
    figure, panels = new_figure(len(layout.panels), layout.columns)
    entries = _draw_all(panels, layout.panels, errors)
    _share_axes(panels, layout.columns)
    finish(figure, errors.measures.ds, entries)
    return figure


def survey_figure(ds: xr.Dataset, x: str = "N", given: Sequence[Axes] | None = None) -> Figure:
    """A panel for each survey of a `loaded` dataset."""
    if x != "N":
        raise InputError.about("x", f"must be 'N' for a survey, got {x!r:.80}.", example="N")
    extra = datasets.extra_dims(ds)
    count = int(ds["status"].notnull().any(set(ds["status"].dims) - {*extra}).sum())
    room = MAX_SURVEYS if given is None else len(given)
    if count > room:
        limit = f"past the limit of {room}" if given is None else f"but ax holds {room}"
        longest = max(extra, key=ds.sizes.__getitem__)
        raise InputError.about(
            "ds", f"needs {count} panels, {limit}.", example=Code(f"ds.isel({ {longest: 0} })")
        )
    surveys = list(apart(ds))
    if given is not None:
        drawn = zip(given, surveys, strict=False)
        return finish_given(given, ds, [e for ax, each in drawn for e in draw_survey(ax, *each)])
    columns = math.ceil(math.sqrt(count))
    figure, panels = new_figure(count, columns)
    drawn = zip(panels, surveys, strict=True)
    finish(figure, ds, [entry for panel, each in drawn for entry in draw_survey(panel, *each)])
    _share_y(panels, columns, panels)
    return figure


def _draw_all(panels: Sequence[Axes], curves: Sequence[Curves], errors: Errors) -> list[Entry]:
    styles, entries = method_styles(errors.methods, list(panels[0].lines)), []
    for panel, each in zip(panels, curves, strict=True):
        entries += draw_curves(panel, each, errors.methods, styles)
        if is_log(errors.measures.ds.attrs):
            panel.set_ylabel(f"{panel.get_ylabel()} (of logarithms)")
    return entries


def _share_axes(panels: Sequence[Axes], columns: int) -> None:
    """Panels of the same quantity share an axis, unless their errors are of different orders."""
    for index, panel in enumerate(panels):
        first = next(other for other in panels if other.get_xlabel() == panel.get_xlabel())
        if first is not panel:
            panel.sharex(first)
            first.autoscale(axis="x")
        if index + columns < len(panels) and len(panels) > columns:
            panel.xaxis.label.set_visible(False)
    rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    for group in [panels] if _are_alike(panels) else filter(_are_alike, rows):
        _share_y(group, columns, panels)


def _are_alike(panels: Sequence[Axes]) -> bool:
    if len({panel.get_ylabel() for panel in panels}) > 1 or panels[0].get_yscale() != "log":
        return False
    limits = np.log10([panel.get_ylim() for panel in panels])
    return bool(np.ptp(limits) <= np.ptp(limits, axis=1).max() + _SHARED_DECADES)


def _share_y(group: Sequence[Axes], columns: int, panels: Sequence[Axes]) -> None:
    for panel in group[1:]:
        panel.sharey(group[0])
        if panels.index(panel) % columns:
            panel.yaxis.label.set_visible(False)
            panel.tick_params(labelleft=False)
    group[0].autoscale(axis="y")
