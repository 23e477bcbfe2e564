"""Tick labels never overlap, as their rendered boxes show."""

from itertools import combinations

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import medqmc_dask as mq
from tests.analysis.datasets import study, survey, swept


def with_sizes(*sizes):
    return study(None).sortby("N").assign_coords(N=list(sizes))


def with_close_errors():
    ds = study(None, ["median"])
    return ds.assign(estimate=1 + 1.2345e-7 * (1 + 1e-6 * ds["N"]) + 0 * ds["estimate"])


CASES = {
    "usual": (study(None), "N"),
    "under a decade": (with_sizes(2003, 3001, 5003, 9001), "N"),
    "close N": (with_sizes(1_000_003, 1_000_033, 1_000_037, 1_000_039), "N"),
    "one N": (study(None).sel(N=[1024]), "evaluations"),
    "nine decades": (with_sizes(2, 1000, 10**6, 2**31 - 1), "N"),
    "close errors": (with_close_errors().drop_vars("reference_error"), "N"),
    "uneven sweep": (swept(strike=[90, 99.5, 99.75, 100, 100.25, 110]), "strike"),
    "tiny sweep": (swept(rate=np.linspace(-3e-9, 1e-9, 50)), "rate"),
    "names": (study([f"a rather long name, {i}" for i in range(200)]), "output"),
    "survey": (survey(range(10_001, 10_061)), "N"),
}


def shown_labels(axis):
    low, high = sorted(axis.get_view_interval())
    ticks = [*axis.get_major_ticks(), *axis.get_minor_ticks()]
    labels = [tick.label1 for tick in ticks if low <= tick.get_loc() <= high]
    return [label for label in labels if label.get_visible() and label.get_text()]


def assert_apart(figure, least):
    FigureCanvasAgg(figure).draw()
    for axis in (axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)):
        labels = shown_labels(axis)
        boxes = [label.get_window_extent() for label in labels]
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
        assert len({label.get_text() for label in labels}) == len(labels)
        assert len(labels) >= least or not axis.label.get_visible()


@pytest.mark.parametrize(("ds", "x"), CASES.values(), ids=CASES)
@pytest.mark.thorough(sample=3)
def test_in_our_figure_and_in_the_users_as_it_is_resized(ds, x):
    assert_apart(mq.plot(ds, x=x), least=1 if x == "evaluations" else 2)
    figure = Figure()
    mq.plot(ds, ax=figure.subplots(), x=x)
    for size in ((0.6, 0.5), (1.5, 1.1), (3.3, 2.2), (12, 3)):
        figure.set_size_inches(size)
        assert_apart(figure, least=1)


@pytest.mark.parametrize("case", ["usual", "under a decade", "close N"])
def test_with_large_type_and_a_shared_axis_in_narrower_axes(case):
    with matplotlib.rc_context({"font.size": 22}):
        figure = Figure((8, 3))
        for panel in figure.subplots(1, 2, sharex=True, width_ratios=[1, 3]):
            mq.plot(CASES[case][0], ax=panel)
    assert_apart(figure, least=1)


@pytest.mark.parametrize(("ds", "x"), list(CASES.values())[:-2], ids=list(CASES)[:-2])
def test_a_label_says_where_its_tick_is(ds, x):
    (panel,) = mq.plot(ds, x=x).axes
    for axis in (panel.xaxis, panel.yaxis):
        for place, label in zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=True):
            text = label.get_text().removeprefix(r"$\mathdefault{").rstrip("}$").replace("−", "-")
            number = float(text.replace(r"\times10^{", "e").replace("10^{", "1e"))
            assert number == pytest.approx(place, rel=1e-11, abs=1e-24)
