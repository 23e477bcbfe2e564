"""Drawing `Curves` on an Axes, in a way that suits their number."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from medqmc_dask._report.curves import BAR, Curves
from medqmc_dask._report.panels import (
    AS_TEXT,
    MARKERS,
    Entry,
    Style,
    mark_empty,
    set_title,
    shortened,
)
from medqmc_dask._report.recorded import percent
from medqmc_dask._report.tables import rounded
from medqmc_dask._report.ticks import name_ticks, space_ticks
from medqmc_dask._types import Floats

_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))
_MOST_THIN_LINES, _MOST_SLOPES = 12, 5
_MOST_MARKERS, _FEW_MARKERS = 40, 12
_THIN: Style = {"linewidth": 0.7, "alpha": 0.35}
_BAND: Style = {"linewidth": 0, "alpha": 0.18}
_KEY = "0.3"  # The colour of a legend's entry that holds for every method.
# A guide line's slope, that as a power in its label, its dashes, and whether it runs above.
_GUIDES = ((-0.5, "-1/2", ":", True), (-1.0, "-1", "--", False))
_GUIDE_GAP = 0.4  # From a guide line to the nearest point, as a natural logarithm.


def draw_curves(
    panel: Axes, curves: Curves, methods: Sequence[str], styles: list[Style]
) -> list[Entry]:
    """Draw the curves with their axes and guides, and return the entries of their legend."""
    abscissa, is_error = curves.abscissa, curves.measure != "estimate"
    known = np.isfinite(curves.x) & np.isfinite(curves.y)
    if is_error:
        known &= curves.y > 0
    if abscissa.is_log:
        known &= curves.x > 0
    x, y = (np.where(known, values, np.nan) for values in (curves.x, curves.y))
    _set_axes(panel, curves, is_error)
    if abscissa.names:  # Lines would suggest values between the names.
        styles = [style | {"linestyle": "none"} for style in styles]
    entries = [Entry(method, style) for method, style in zip(methods, styles, strict=True)]
    if not known.any():
        if (curves.y == 0).any():
            mark_empty(panel, "every error is zero")
        else:
            mark_empty(panel)
        return entries

    count, begun = len(y), np.flatnonzero(known.any(axis=(1, 2)))
    is_listed, limits, before = not curves.pooled, panel.dataLim.frozen(), len(panel.lines)
    if count == 1:
        _draw_case(panel, x[0], y[0], curves.bars[0], styles)
        _note_levels(panel, x[0], y[0], curves.levels)
    elif is_listed and len(methods) == 1 and count <= len(MARKERS):
        entries = _in_colours(panel, x, y, curves, styles[0])
        set_title(panel, curves.title, methods[0] and f"by {methods[0]}")
    elif is_listed and curves.ordered and count <= _MOST_THIN_LINES:
        names = [curves.names[case] for case in begun.tolist()]
        entries += _last_in_bold(panel, x[begun], y[begun], curves.bars[begun[-1]], names, styles)
        if curves.slopes is not None:
            _note_slopes(panel, names[-1], curves.slopes[begun[-1]], methods, styles)
    elif is_listed and count <= len(_DASHES) and not abscissa.names:
        entries += _in_dashes(panel, x, y, curves, styles)
    else:
        if abscissa.symbol and curves.measure != BAR:  # A median of fewer cases is another curve.
            cases = np.isfinite(curves.y).sum(axis=0)
            known &= cases == cases.max(axis=0)
        x, y = np.where(known, _median(x), np.nan), np.where(known, y, np.nan)
        entries += _as_bands(panel, x, y, styles)
        set_title(panel, curves.title, f"median over {len(begun):,} integrals")
    if abscissa.symbol:
        entries += _draw_guides(panel, x, y, abscissa.symbol)
    # On logarithmic axes, matplotlib 3.10 takes the logarithms of bars for their limits.
    panel.dataLim.set(limits)
    _make_room_for_bars(panel, x, y, curves.bars, is_error)
    for line in panel.lines[before:]:
        panel.update_datalim(line.get_xydata())
    return entries


def _make_room_for_bars(panel: Axes, x: Floats, y: Floats, bars: Floats, is_error: bool) -> None:
    """An error's bar that reaches toward zero would stretch the log axis, so it is cut off."""
    low = y - bars
    if is_error:
        low = np.where(low > y / 2, low, y)
    for heights in (y, low, y + bars):
        panel.update_datalim(np.c_[x.ravel(), heights.ravel()])


def _set_axes(panel: Axes, curves: Curves, is_error: bool) -> None:
    abscissa = curves.abscissa
    panel.set(xscale="log" if abscissa.is_log else "linear", yscale="log" if is_error else "linear")
    if abscissa.names:
        name_ticks(panel.xaxis, abscissa.names)
    else:
        space_ticks(panel.xaxis, abscissa.marks)
    space_ticks(panel.yaxis)
    if abscissa.symbol in (None, "N") and not np.isnan(curves.x).all():  # Show what is to come.
        panel.update_datalim([(np.nanmin(curves.x), 1), (np.nanmax(curves.x), 1)], updatey=False)
        panel.autoscale_view(scaley=False)
    panel.set_xlabel(shortened(abscissa.label), **({} if abscissa.symbol else AS_TEXT))
    panel.set_ylabel(curves.measure.capitalize())
    set_title(panel, curves.title)


def _draw_case(panel: Axes, x: Floats, y: Floats, bars: Floats, styles: Sequence[Style]) -> None:
    """The arrays are over (point, method). Of many points on a line, a few get markers and bars."""
    for j, style in enumerate(styles):
        shown = ~np.isnan(y[:, j])
        at, height, bar = x[shown, j], y[shown, j], np.nan_to_num(bars[shown, j], posinf=0)
        if len(at) > _MOST_MARKERS and style.get("linestyle") == "none":
            panel.plot(at, height, **Style(style, markersize=2))
        elif len(at):
            step = 1 if len(at) <= _MOST_MARKERS else len(at) // _FEW_MARKERS
            panel.errorbar(
                at, height, bar, elinewidth=0.7, errorevery=step, markevery=step, **style
            )


def _in_colours(panel: Axes, x: Floats, y: Floats, curves: Curves, style: Style) -> list[Entry]:
    """With one method, colour is free to tell the cases apart."""
    colours = colormaps["plasma"](np.linspace(0.8, 0, len(y)))
    entries = []
    for case, name in enumerate(curves.names):
        own = style | {"color": tuple(colours[case]), "marker": MARKERS[case]}
        _draw_case(panel, x[case], y[case], curves.bars[case], [own])
        entries.append(Entry(name, own))
    return entries


def _in_dashes(
    panel: Axes, x: Floats, y: Floats, curves: Curves, styles: Sequence[Style]
) -> list[Entry]:
    """Tell a few cases apart by their dashes, since colour stands for the method."""
    entries = []
    for case, (name, dashes) in enumerate(zip(curves.names, _DASHES, strict=False)):
        dashed = [style | {"linestyle": dashes} for style in styles]
        _draw_case(panel, x[case], y[case], curves.bars[case], dashed)
        entries.append(Entry(name, {"color": _KEY, "linestyle": dashes, "linewidth": 1.2}))
    return entries


def _last_in_bold(
    panel: Axes, x: Floats, y: Floats, bars: Floats, names: list[str], styles: Sequence[Style]
) -> list[Entry]:
    """Draw the last case with its ``bars``, and the others as thin lines."""
    _draw_case(panel, x[-1], y[-1], bars, styles)
    *thin, last = names
    entries = [Entry(last, {"color": _KEY, "linewidth": 1.6})]
    if not thin:
        return entries
    for j, style in enumerate(styles):
        own = ~np.isnan(y[:-1, :, j]).all(axis=0)  # Methods may have different N.
        panel.plot(x[:-1, own, j].T, y[:-1, own, j].T, color=style["color"], zorder=1.9, **_THIN)
    span = f"{thin[0]} to {thin[-1].rpartition(' = ')[2]}" if len(thin) > 1 else thin[0]
    return [*entries, Entry(span, _THIN | {"color": _KEY, "alpha": 0.6})]


def _as_bands(panel: Axes, x: Floats, y: Floats, styles: Sequence[Style]) -> list[Entry]:
    """The median of the cases, in a band from the least to the greatest."""
    at, middle = np.fmax.reduce(x), _median(y)
    low, high = np.fmin.reduce(y), np.fmax.reduce(y)
    _draw_case(panel, at, middle, np.zeros_like(middle), styles)
    for j, style in enumerate(styles):
        shown = ~np.isnan(middle[:, j])
        band = at[shown, j], low[shown, j], high[shown, j]
        if style.get("linestyle") == "none" or shown.sum() == 1:
            panel.vlines(*band, color=style["color"], alpha=0.3)
        else:
            panel.fill_between(*band, color=style["color"], **_BAND)
    return [Entry("range over integrals", {"color": _KEY, "alpha": 0.25, "linewidth": 7})]


def _median(values: Floats) -> Floats:
    """The median over the cases that aren't NaN, without NumPy's warning where all are."""
    is_empty = np.isnan(values).all(axis=0)
    return np.where(is_empty, np.nan, np.nanmedian(np.where(is_empty, 0, values), axis=0))


def _draw_guides(panel: Axes, x: Floats, y: Floats, symbol: str) -> list[Entry]:
    """Draw guide lines of slope −1/2 above every point, and of slope −1 below."""
    ends, entries = np.array([np.nanmin(x), np.nanmax(x)]), []
    for slope, power, dashes, is_above in _GUIDES:
        style: Style = {"color": "0.5", "linewidth": 1, "linestyle": dashes}
        heights = np.log(y) - slope * np.log(x)  # Of the lines of this slope through each point.
        height = np.nanmax(heights) + _GUIDE_GAP if is_above else np.nanmin(heights) - _GUIDE_GAP
        panel.plot(ends, np.exp(height + slope * np.log(ends)), **style)
        entries.append(Entry(f"${symbol}^{{{power}}}$", style, is_maths=True))
    return entries


def _note_levels(panel: Axes, x: Floats, y: Floats, levels: Floats | None) -> None:
    if levels is not None:
        for at in map(tuple, np.argwhere(~np.isnan(y))):
            panel.annotate(
                percent(levels[0][at]), (x[at], y[at]), (4, 4), textcoords="offset points"
            )


def _note_slopes(
    panel: Axes, name: str, slopes: Floats, methods: Sequence[str], styles: Sequence[Style]
) -> None:
    """Write the fitted slopes in the lower left corner, which falling curves leave free."""
    if np.isnan(slopes).all() or len(methods) > _MOST_SLOPES:
        return
    lines = [(f"Slope at {shortened(name, 20)}", _KEY)]
    for method, style, (slope, error) in zip(methods, styles, slopes, strict=True):
        text = rounded(slope, error, ".2f").replace("-", "−", 1)
        lines.append((f"{text}  {shortened(method, 16)}", style["color"]))
    for row, (text, colour) in enumerate(reversed(lines)):
        place: Style = {"xycoords": "axes fraction", "textcoords": "offset fontsize"}
        panel.annotate(
            text, (0, 0), (0.6, 0.7 + 1.25 * row), color=colour, size="small", **place, **AS_TEXT
        )
