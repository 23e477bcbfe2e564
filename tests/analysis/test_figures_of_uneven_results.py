"""Figures and reports that could mislead: uneven studies, shared Axes, and doubtful integrals."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import qmc

import medqmc_dask as mq
from medqmc_dask._report.report import format_tables, summary, write_report
from tests.support import growth, growth_mean


def scaled(y, c):
    return c * growth(y)


def test_a_median_over_integrals_leaves_out_the_n_that_only_some_have(tmp_path):
    values = np.logspace(-3, 3, 14)
    for some, sizes in ((values, [31, 127]), (values[:3], [509])):
        options = {"sweep": {"c": some}, "reference": some * growth_mean(1), "n_points": sizes}
        mq.run_study(scaled, 1, replicates=3, rng=1, store=tmp_path / "s", **options)
    curve = mq.plot(mq.open_results(tmp_path / "s")).axes[0].lines[0]
    assert curve.get_xdata().tolist() == [31, 127]


def test_methods_with_different_n_all_have_their_curves(tmp_path):
    options = {"reference": [growth_mean(s) for s in (2, 4, 8)], "rng": 1, "store": tmp_path / "s"}
    for method, sizes in (("median", [31, 127]), ("sobol", [32, 128])):
        mq.run_study(growth, [2, 4, 8], n_points=sizes, methods=method, replicates=3, **options)
    ds = mq.open_results(tmp_path / "s")
    left, right = mq.plot(ds).axes
    assert not any(np.isnan(line.get_ydata()).any() for line in left.lines)
    errors = mq.mae(ds)
    for line, (method, n) in zip(right.lines, [("median", 127), ("sobol", 128)], strict=True):
        np.testing.assert_allclose(line.get_ydata(), errors.sel({"method": method, "N": n}))


@pytest.mark.parametrize("title", ["Mine", ""])
def test_two_studies_on_one_axes_are_told_apart(title):
    ds = mq.run_study(growth, [2, 4], n_points=[31, 67], replicates=3, rng=1)
    ax = Figure().subplots()
    ax.set_title(title)
    mq.plot(ds.sel(s=2), ax=ax)
    mq.plot(ds.sel(s=4), ax=ax)
    colours = {x.get_label(): x.get_color() for x in ax.lines if "median" in x.get_label()}
    assert (list(colours), len(set(colours.values()))) == (["median", "median (2)"], 2)
    assert ax.get_title() == title


def test_a_figure_of_logarithms_says_so():
    ds = mq.run_study(lambda y: y[:, 0], 1, n_points=[31, 67], log=True, reference=0.5, rng=1)
    assert "logarithms" in mq.plot(ds).axes[0].get_ylabel()


def test_a_report_repeats_the_warning_of_an_integral_and_shows_its_bar(tmp_path):
    method = mq.methods.Engine(qmc.Halton, scramble=False)
    with pytest.warns(mq.AccuracyWarning) as caught:
        mq.integrate(growth, 2, n_points=64, method=method, store=tmp_path / "s")
    ds = mq.open_results(tmp_path / "s")
    assert summary(ds)["warnings"] == [str(caught[0].message)]
    for text in (format_tables(ds), format_tables(ds.assign(reference=1.7))):
        assert "± inf" in text
        assert "Warning: Don't trust" in text


def test_a_report_leaves_no_file_of_an_earlier_one(tmp_path):
    (tmp_path / "notes.txt").touch()
    write_report(mq.run_study(growth, 2, n_points=[31, 67], reference=1.7), tmp_path)
    write_report(mq.integrate(growth, 2, n_points=67, method="mc", rng=1).to_dataset(), tmp_path)
    names = {file.name for file in tmp_path.iterdir()}
    assert names == {"notes.txt", "report.md", "report.tex", "report.csv"}


def test_one_slow_first_cell_does_not_bend_the_curve_against_time():
    ds = mq.run_study(growth, 2, n_points=[31, 67], replicates=3, reference=1.7, rng=1)
    ds["seconds"].values[:, 0] = [[90, 1, 1], [2, 2, 2]]
    assert mq.plot(ds, x="seconds").axes[0].lines[0].get_xdata().tolist() == [1, 2]


@pytest.mark.parametrize("dim", [2, [2, 3, 4], list(range(1, 16))])
def test_the_axes_fit_the_curves(dim):
    ds = mq.run_study(
        growth, dim, n_points=[31, 257], methods=["median", "mc"], replicates=3, rng=1
    )
    errors = mq.mae(ds, 1.7)
    panel = mq.plot(ds, 1.7).axes[0]
    (left, right), (bottom, top) = panel.get_xlim(), panel.get_ylim()
    assert 20 < left < 31 < 257 < right < 400
    assert errors.min() / 10 < bottom < errors.min() < errors.max() < top < 10 * errors.max()
