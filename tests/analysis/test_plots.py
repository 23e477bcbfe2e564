import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import medqmc_dask as mq
from tests.analysis.datasets import SELECTIONS, stored, study, survey


def render(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_study_has_a_panel_per_output_with_curves_and_guides(tmp_path):
    figure = mq.plot(stored(study(), tmp_path / "s.zarr"))
    assert isinstance(figure, Figure)
    assert [panel.get_title() for panel in figure.axes] == ["a", "b"]
    assert legend(figure) == ["median", "mc", "$N^{-1/2}$", "$N^{-1}$"]
    panel = figure.axes[1]
    assert (panel.get_xscale(), panel.get_yscale()) == ("log", "log")
    n, errors = panel.lines[0].get_xydata().T
    assert n.tolist() == [16, 64, 256, 1024]
    assert_allclose(errors, 2 / n)
    slopes = [np.polyfit(*np.log(line.get_xydata().T), 1)[0] for line in panel.lines]
    assert_allclose(slopes, [-1, -0.5, -0.5, -1])
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("selection", SELECTIONS, ids=str)
def test_selections_can_be_drawn(selection):
    figure = mq.plot(study().sel(selection))
    assert len(figure.axes) == (1 if "output" in selection else 2)
    assert ("median" in legend(figure)) == ("method" not in selection)


def test_methods_differ_in_colour_and_marker_and_keep_them():
    def looks(methods):
        lines = mq.plot(study(None, methods)).axes[0].lines[: len(methods)]
        return [(line.get_color(), line.get_marker()) for line in lines]

    many = looks(["mine", "mc", "yours", "median", "cbc", "theirs"])
    assert [len(set(feature)) for feature in zip(*many, strict=True)] == [6, 6]
    assert looks(["mc"]) == [many[1]]


def test_labels_stay_text():
    figure = render(mq.plot(study([r"$\nonsense{$", "a\nb"], ["_first", r"$\oops$"])))
    assert [panel.get_title() for panel in figure.axes] == [r"$\nonsense{$", r"a\nb"]
    assert legend(figure)[:2] == ["_first", r"$\oops$"]


@pytest.mark.parametrize("make", [study, survey])
@pytest.mark.parametrize("done", [0, 1])
def test_unfinished_work_is_drawn_and_counted(make, done):
    ds = make()
    ds.status.values.flat[done:] = 0
    if make is survey:
        ds.cbc_error[done:] = np.nan
    title = render(mq.plot(ds)).get_suptitle()
    assert title == f"Unfinished: {done} of {ds.status.size} cells done"


def test_a_survey_has_histograms_with_the_cbc_and_90_percent_lines():
    figure = render(mq.plot(survey()))
    assert [panel.get_title() for panel in figure.axes] == [
        f"N = {n}, {what}"
        for what in ("one random vector", "median of 11 vectors")
        for n in (257, 2053)
    ]
    panel = figure.axes[2]
    assert_allclose([line.get_xdata()[0] for line in panel.lines], [-1, 0.45] - np.log2(257))
    assert panel.patches[0].get_data().values.sum() == 101
    assert len(mq.plot(survey().sel({"N": 257, "method": "random"})).axes) == 1
    assert len(mq.plot(survey(range(10, 15))).axes) == 10


def test_too_many_panels_are_refused():
    with pytest.raises(mq.InputError, match=r"37 panels.*isel\(output"):
        mq.plot(study([str(i) for i in range(37)]))


def test_long_labels_leave_room_for_the_curves():
    figure = render(mq.plot(study(["x" * 500 + "1", "x" * 500 + "2"], ["m" * 300])))
    assert [panel.get_title()[-2:] for panel in figure.axes] == ["x1", "x2"]
    assert all(panel.get_position().width > 0.3 for panel in figure.axes)
