import io

import matplotlib
import numpy as np
import pytest
import xarray as xr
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


def test_a_survey_has_its_distributions_side_by_side():
    figure = render(mq.plot(survey()))
    (panel,) = figure.axes
    assert [label.get_text() for label in panel.get_xticklabels()] == ["257", "2053"]
    assert legend(figure)[:2] == ["one random vector", "median of 11 vectors"]
    lowest = -np.log2([257, 2053])
    assert_allclose(panel.lines[0].get_xydata(), np.c_[[0, 1], lowest - 1])
    for shapes, marks, height in ((*panel.collections[:2], 1), (*panel.collections[2:], 0.5)):
        spans = [path.get_extents().intervaly for path in shapes.get_paths()]
        assert_allclose(spans, np.c_[lowest, lowest + height])
        assert_allclose([ends[0, 1] for ends in marks.get_segments()], lowest + 0.9 * height)
    assert len(mq.plot(survey().sel({"N": 257, "method": "random"})).axes) == 1
    with pytest.raises(mq.InputError, match="x must be 'N' for a survey"):
        mq.plot(survey(), x="seconds")


def test_outputs_share_their_axis_of_errors_unless_they_differ_by_orders():
    first, second = mq.plot(study()).axes
    assert first.get_ylim() == second.get_ylim()
    ds, scale = study(), xr.DataArray([1, 1e6], dims="output")
    first, second = mq.plot(ds.assign(ds[["estimate", "reference"]] * scale)).axes
    assert first.get_ylim()[1] < second.get_ylim()[0]


def test_many_outputs_give_their_median_and_range_beside_the_error_of_each():
    left, right = mq.plot(study([f"u{i}" for i in range(200)])).axes
    n = np.array([16, 64, 256, 1024])
    assert_allclose(left.lines[0].get_xydata(), np.c_[n, 100.5 / n])
    assert_allclose(left.collections[2].get_paths()[0].get_extents().intervaly, [1 / 1024, 12.5])
    assert_allclose(right.lines[1].get_ydata(), np.arange(1, 201) / 32)
    assert left.get_shared_y_axes().joined(left, right)


@pytest.mark.parametrize("x", ["N", "evaluations", "seconds"])
def test_the_cost_on_the_horizontal_axis(x):
    ds = study(None).sortby("N")
    k = xr.DataArray([[3, 11], [5, 11], [7, 11], [9, 11]], dims=["N", "method"])
    ds = ds.assign(n_estimates=k, seconds=ds["N"] * k * (ds["replicate"] + 1.0))
    ds["status"][0, 0, 3] = 0
    expected = (
        ds["N"].values[:, None] * {"N": 0 * k + 1, "evaluations": k, "seconds": 2.5 * k}[x].values
    )
    expected[0, 0] = 16 * 3 * 2 if x == "seconds" else expected[0, 0]
    lines = mq.plot(ds, x=x).axes[0].lines
    assert_allclose([line.get_xydata()[:, 0] for line in lines[:2]], expected.T)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "time"}, "one of 'N', 'evaluations', 'seconds', 'output', got 'time'"),
        ({"x": ["N"]}, "x must be one of"),
        ({"x": "seconds"}, "lack the variable 'seconds'"),
        ({"ax": Figure()}, "must be a matplotlib Axes"),
        ({"ax": []}, "must be a matplotlib Axes"),
        ({"ax": Figure().subplots(3)}, r"3 Axes, but these results take 1 or 2.*isel"),
    ],
)
def test_a_wrong_x_or_ax_is_refused(options, message):
    with pytest.raises(mq.InputError, match=message) as caught:
        mq.plot(study(), **options)
    assert caught.value.argument in options


def test_the_users_figure_keeps_its_layout_and_its_own_curves():
    figure, settings = Figure(), dict(matplotlib.rcParams)
    other, panel = figure.subplots(2)
    panel.plot([16, 1024], [1, 0.1], label="mine")
    panel.set_title("My title")
    places = [each.get_position().bounds for each in figure.axes]
    ds = study(None, ["_first", r"$\oops$"])
    ds["status"][0, 0, 0] = 0
    assert mq.plot(ds, ax=panel) is render(figure)
    assert [each.get_position().bounds for each in figure.axes] == places
    assert (figure.get_layout_engine(), figure.legends, figure.get_suptitle()) == (None, [], "")
    assert (panel.get_title(), other.has_data()) == ("My title", False)
    assert dict(matplotlib.rcParams) == settings
    assert panel.get_legend().get_title().get_text() == "Unfinished: 31 of 32 cells done"
    labels = [text.get_text() for text in panel.legend().get_texts()]
    assert labels[:3] == ["mine", " _first", r"\$\oops\$"]
    render(figure)


def test_outputs_go_on_one_axes_or_on_one_each():
    figure = Figure()
    together, *apart = figure.subfigures(2)[1].subplots(3)
    assert mq.plot(study(), ax=together) is mq.plot(study(), ax=apart) is figure
    firsts = [line.get_ydata()[0] for line in together.lines[:4]]
    assert_allclose(firsts, [1 / 16, 1 / 4, 2 / 16, 2 / 4])
    assert len({(line.get_color(), line.get_linestyle()) for line in together.lines[:4]}) == 4
    assert_allclose([panel.lines[0].get_ydata()[0] for panel in apart], [1 / 16, 2 / 16])


def test_long_labels_leave_room_for_the_curves():
    figure = render(mq.plot(study(["x" * 500 + "1", "x" * 500 + "2"], ["m" * 300])))
    assert [panel.get_title()[-2:] for panel in figure.axes] == ["x1", "x2"]
    assert all(panel.get_position().width > 0.3 for panel in figure.axes)
