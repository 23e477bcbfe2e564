"""Examples 2 and 3: the MAE of the median rule against those of CBC and Monte Carlo."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from medqmc_dask._estimators.integrate import integrate
from medqmc_dask._estimators.request import Request
from medqmc_dask._estimators.study import plan_study
from medqmc_dask._paper.example import N_ESTIMATES, Example, Findings
from medqmc_dask._report import analysis
from medqmc_dask._report.blocks import Block, TextTable
from medqmc_dask._report.curves import Errors
from medqmc_dask._report.datasets import loaded
from medqmc_dask._report.drawing import draw_curves
from medqmc_dask._report.measures import Measures
from medqmc_dask._report.panels import finish, method_styles, new_figure
from medqmc_dask._report.records import Record, json_numbers
from medqmc_dask._report.references import has_reference
from medqmc_dask._report.report import describe
from medqmc_dask._report.result import Result
from medqmc_dask._report.rounding import with_exponent
from medqmc_dask._report.tables import number, rounded
from medqmc_dask._store.disk import is_vacant
from medqmc_dask._store.opening import open_results
from medqmc_dask.problems import AsianOption, LognormalDiffusion
from medqmc_dask.problems._base import Problem

METHODS = ("mc", "cbc", "median")
REPLICATES = 20
QUICK_SIZES, QUICK_REFERENCE_POINTS = 7, 2**15
_LEGEND = {"mc": "Monte Carlo", "cbc": "CBC lattice rule", "median": "Median QMC"}


@dataclass(frozen=True)
class Convergence(Example):
    """An example that measures the MAE of three methods on a ``problem`` as N grows.

    ``panels`` maps outputs to titles, in the order of the paper's figure. ``claims`` is what the
    paper finds, in words.
    """

    name: str
    title: str
    stores: tuple[str, ...]
    problem: Problem
    n_points: tuple[int, ...]
    panels: Mapping[str, str]
    claims: str

    def requests(self, folder: Path, quick: bool, seed: int) -> list[Request]:
        request = plan_study(
            self.problem,
            self.problem.dim,
            n_points=self.n_points[:QUICK_SIZES] if quick else self.n_points,
            methods=METHODS,
            replicates=REPLICATES,
            n_estimates=N_ESTIMATES,
            reference=self._quick_reference(folder, seed) if quick else "sobol",
            rng=seed,
        )
        return [request]

    def _quick_reference(self, folder: Path, seed: int) -> Result | None:
        """Compute a coarse reference, or return None if the store has one, which may be finer."""
        store = folder / self.stores[0]
        if not is_vacant(store) and has_reference(open_results(store)):
            return None
        return integrate(
            self.problem,
            n_points=QUICK_REFERENCE_POINTS,
            n_estimates=10,
            method="sobol",
            rng=seed,
            scheduler="synchronous",
            progress=False,
        )

    def findings(self, datasets: Sequence[xr.Dataset]) -> Findings:
        (whole,) = datasets
        ds = whole.reindex({"method": list(METHODS)})
        errors = analysis.measure_mae(ds)
        records = [_record(ds.sel(output=o), errors.sel(output=o)) for o in self.problem.outputs]
        largest = int(ds["N"].max())
        return Findings(
            summary={"n_points": ds["N"].values.tolist(), "comparison": records},
            full_size=set(self.n_points) <= set(ds["N"].values.tolist()),
            comparison=_comparison(records, largest, self.claims),
            figure=self._figure(ds),
            caption=f"The MAE over {ds.sizes['replicate']} replicates, with bars of one standard "
            f"error. Every method spends {N_ESTIMATES} N evaluations.",
            details=describe(whole),
        )

    def _figure(self, ds: xr.Dataset) -> Figure:
        """As in the paper, each output has a panel with axes of its own."""
        errors = Errors(Measures(loaded(ds.sel(output=list(self.panels)))))
        figure, panels = new_figure(len(self.panels), 2)
        for case, title in enumerate(self.panels.values()):
            curves = replace(errors.against_cost(np.array([case]), "N"), title=title)
            entries = draw_curves(panels[case], curves, METHODS, method_styles(METHODS))
        finish(figure, ds, [replace(e, label=_LEGEND.get(e.label, e.label)) for e in entries])
        return figure


def _record(ds: xr.Dataset, errors: xr.DataArray) -> Record:
    """The numbers of one output."""
    mae = {method: errors.sel({"method": method}).values for method in METHODS}
    slopes = analysis.fit_slopes(errors)
    return {
        "output": str(ds["output"].values),
        "reference": json_numbers(ds["reference"]),
        "reference_error": json_numbers(ds["reference_error"]),
        "mae_at_largest_n": _by_method(errors.isel(N=-1)),
        "mae_standard_error": _by_method(errors["standard_error"].isel(N=-1)),
        "slope": _by_method(slopes),
        "slope_standard_error": _by_method(slopes["standard_error"]),
        "median_over_cbc": json_numbers(np.exp(np.log(mae["median"] / mae["cbc"]).mean())),
        "mc_over_median": json_numbers(mae["mc"][-1] / mae["median"][-1]),
    }


def _by_method(values: xr.DataArray) -> Record:
    return {method: json_numbers(values.sel({"method": method})) for method in METHODS}


def _comparison(records: list[Record], largest: int, claims: str) -> list[Block]:
    errors = [["output", "reference", *(f"MAE {name}" for name in METHODS)]]
    rates = [["output", *(f"slope {name}" for name in METHODS), "median / cbc", "mc / median"]]
    for r in records:
        maes = [(r["mae_at_largest_n"][name], r["mae_standard_error"][name]) for name in METHODS]
        slopes = [(r["slope"][name], r["slope_standard_error"][name]) for name in METHODS]
        reference = rounded(r["reference"], r["reference_error"], ".9f")
        ratios = number(r["median_over_cbc"], ".2f"), number(r["mc_over_median"], ".1f")
        shown = ("-" if mae is None else with_exponent(mae, error or 0) for mae, error in maes)
        errors.append([r["output"], reference, *shown])
        rates.append([r["output"], *(rounded(*pair, ".2f") for pair in slopes), *ratios])
    return [
        f"The references, and the MAE at N = {largest}, ± their standard errors:",
        TextTable(errors),
        f"The paper prints no numbers here. It finds {claims}.",
        "Slopes over all N, and MAE ratios (median / cbc: geometric mean; mc / median: last N):",
        TextTable(rates),
    ]


OPTION = Convergence(
    name="example2",
    title="Example 2: an Asian put option",
    stores=("example2.zarr",),
    problem=AsianOption(),
    n_points=(17, 31, 67, 127, 257, 521, 1021, 2053, 4099, 8191, 16381, 32771),
    panels={
        "put(110)": "Option value, K = 110",
        "cdf(110)": "CDF at x = 110",
        "put(90)": "Option value, K = 90",
        "cdf(90)": "CDF at x = 90",
    },
    claims="a slope of almost -1 for the median, and an error similar to CBC's",
)
DIFFUSION = Convergence(
    name="example3",
    title="Example 3: diffusion with a lognormal coefficient",
    stores=("example3.zarr",),
    problem=LognormalDiffusion(),
    n_points=tuple(2**m for m in range(4, 16)),
    panels={"u(1/3)": "Mean of u(1/3)", "u(2/3)": "Mean of u(2/3)"},
    claims="both lattice rules more accurate than Monte Carlo, and the median similar to CBC",
)
