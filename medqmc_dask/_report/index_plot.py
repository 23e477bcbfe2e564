"""Sobol' indices as horizontal bars, with a panel for each output and swept value."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Code
from medqmc_dask._report.composites import SobolIndices
from medqmc_dask._report.panels import AS_TEXT, new_figure, set_title, shortened
from medqmc_dask._sampling.axes import NAMES
from medqmc_dask._store.rows import label_text
from medqmc_dask._store.schema import DONE, KEYS

MAX_PANELS, MAX_INPUTS = 16, 30
_STYLES = {"first_order": ("first order", "#56B4E9"), "total_order": ("total", "#D55E00")}
_BAR = 0.38  # Its thickness, where inputs are 1 apart.

Panel = tuple[str, xr.DataArray, xr.DataArray]  # A title, and the indices and their bars.


def holds_indices(ds: object) -> bool:
    """Whether it is the Dataset of a run of `sobol_indices`, or a selection of several inputs."""
    if not isinstance(ds, xr.Dataset) or ds.attrs.get("kind") != "sobol_indices":
        return False
    needed = {"index", "input", "estimate", "error", "status"}
    return needed <= ds.variables.keys() and ds["input"].ndim > 0


def index_panels(source: SobolIndices | xr.Dataset) -> list[Panel]:
    """The numbers of each panel. They are those of its slice's largest finished stage."""
    ds = source.to_dataset() if isinstance(source, SobolIndices) else source
    ds = ds.expand_dims([dim for dim in KEYS if dim not in ds.dims])
    frame = ds[["estimate", "error", "status"]].to_dataframe().reset_index()
    frame = frame[frame["status"] == DONE].sort_values("N", kind="stable")
    named = [*ds["estimate"].dims, *(x for x in ds.coords if ds[x].dims == ("output",))]
    keys = [x for x in dict.fromkeys(named) if x not in (*KEYS, "index", "input")]
    if "index" not in ds.dims and "output" in ds["index"].dims:  # Outputs of several shapes.
        keys.remove("output")
    panels = []
    for labels, rows in frame.groupby(keys, sort=False, dropna=False) if keys else [((), frame)]:
        last = rows[rows["N"] == rows["N"].max()]
        if last.empty:
            continue
        order = {name: last[name].unique() for name in ("index", "input")}
        table = last.set_index(["index", "input"]).to_xarray().reindex(order)
        title = _title(dict(zip(keys, labels, strict=True)))
        panels.append((title, table["estimate"], table["error"]))
    return panels


def _title(labels: Mapping[Hashable, Any]) -> str:
    """Such as "strike = 90, put" or "output 0". A blank label is of another output's axis."""
    words = []
    for name, label in labels.items():
        if pd.isna(label) or label == "":
            continue
        if str(name).startswith("output") and isinstance(label, str):
            words.append(label)
        elif name in ("output", NAMES):
            words.append(f"output {label_text(label)}")
        else:
            words.append(f"{name} = {label_text(label)}")
    return ", ".join(words)


def index_figure(source: SobolIndices | xr.Dataset, given: Sequence[Axes] | None) -> Figure:
    """Draw every panel, onto the ``given`` Axes or a new figure, or refuse if they don't fit."""
    panels = index_panels(source)
    if not panels:
        raise InputError.about("ds", "has no finished indices yet.")
    if len(panels) > (room := MAX_PANELS if given is None else len(given)):
        limit = f"past the limit of {room}" if given is None else f"but ax holds {room}"
        selection = Code("result.to_dataset().isel(...)")
        raise InputError.about("ds", f"needs {len(panels)} panels, {limit}.", example=selection)
    if isinstance(source, SobolIndices):
        return draw_panels(panels, source.whole.confidence, given)
    return draw_panels(panels, source.attrs.get("confidence"), given)


def draw_panels(
    panels: Sequence[Panel], confidence: float | None, given: Sequence[Axes] | None = None
) -> Figure:
    """Draw these panels, onto the ``given`` Axes or a new figure."""
    if given is None:
        rows = min(panels[0][1].sizes["input"], MAX_INPUTS)
        columns, height = math.ceil(math.sqrt(len(panels))), 1.3 + 0.32 * rows
        figure, given = new_figure(len(panels), columns, height)
        if len(panels) == 1:
            figure.set_figheight(height + 0.5)
    for axes, panel in zip(given, panels, strict=False):
        _draw(axes, *panel, confidence)
    given[0].legend(loc="best", fontsize="small")
    return cast(Figure, given[0].get_figure(root=True))


def _draw(
    axes: Axes, title: str, indices: xr.DataArray, bars: xr.DataArray, level: float | None
) -> None:
    """Draw one panel. Of very many inputs, it shows those with the largest indices."""
    count = indices.sizes["input"]
    shown = np.sort(np.argsort(-indices.max("index").values, kind="stable")[:MAX_INPUTS])
    places, kinds = np.arange(len(shown)), indices["index"].values.tolist()
    for number, kind in enumerate(kinds):
        (label, colour), own = _STYLES[kind], {"index": number, "input": shown}
        axes.barh(
            places + _BAR * (number - (len(kinds) - 1) / 2),
            indices.isel(own),
            _BAR,
            xerr=np.minimum(bars.isel(own), 1.0),
            label=label,
            color=colour,
            error_kw={"elinewidth": 1, "capsize": 2},
        )
    axes.set_yticks(places, [shortened(str(x)) for x in indices["input"].values[shown]], **AS_TEXT)
    axes.set_ylim(len(shown) - 0.4, -0.6)
    axes.set_xlim(right=max(axes.get_xlim()[1], 0.1))
    axes.axvline(0, color="black", linewidth=0.8)
    axes.grid(False, axis="y")
    axes.set_xlabel("Share of the variance" + (f", with {100 * level:g}% bars" if level else ""))
    axes.set_ylabel(f"The {len(shown)} largest of {count} inputs" if count > len(shown) else "")
    set_title(axes, title)
