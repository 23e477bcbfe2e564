"""Examples 2 and 3: the MAE of the median rule against those of CBC and Monte Carlo."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from medqmc_dask._estimators.integrate import integrate
from medqmc_dask._estimators.request import Request
from medqmc_dask._estimators.study import plan_study
from medqmc_dask._paper.example import N_ESTIMATES, Example, Findings
from medqmc_dask._report import analysis, plots
from medqmc_dask._report.blocks import Block, TextTable
from medqmc_dask._report.records import Record, json_numbers
from medqmc_dask._report.references import has_reference
from medqmc_dask._report.report import describe
from medqmc_dask._report.result import Result
from medqmc_dask._report.tables import number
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
    """``panels`` maps outputs to titles, in the order of the paper's figure."""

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
        """None keeps the store's own, which may be the finer one of a full run."""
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
        titled = errors.sel(output=list(self.panels)).assign_coords(output=[*self.panels.values()])
        return Findings(
            summary={"n_points": ds["N"].values.tolist(), "comparison": records},
            full_size=set(self.n_points) <= set(ds["N"].values.tolist()),
            comparison=_comparison(records, largest, self.claims),
            figure=plots.convergence_figure(ds, [("", titled)], _LEGEND),
            caption=f"The MAE over {ds.sizes['replicate']} replicates, with bars of one standard "
            f"error. Every method spends {N_ESTIMATES} N evaluations.",
            details=describe(whole),
        )


def _record(ds: xr.Dataset, errors: xr.DataArray) -> Record:
    """The numbers of one output."""
    mae = {method: errors.sel({"method": method}).values for method in METHODS}
    slopes = analysis.fit_slopes(errors)
    return {
        "output": str(ds["output"].values),
        "reference": json_numbers(ds["reference"]),
        "reference_error": json_numbers(ds["reference_error"]),
        "mae_at_largest_n": {method: json_numbers(mae[method][-1]) for method in METHODS},
        "slope": {method: json_numbers(slopes.sel({"method": method})) for method in METHODS},
        "median_over_cbc": json_numbers(np.exp(np.log(mae["median"] / mae["cbc"]).mean())),
        "mc_over_median": json_numbers(mae["mc"][-1] / mae["median"][-1]),
    }


def _comparison(records: list[Record], largest: int, claims: str) -> list[Block]:
    errors = [["output", "reference", "standard error", *(f"MAE {name}" for name in METHODS)]]
    rates = [["output", *(f"slope {name}" for name in METHODS), "median / cbc", "mc / median"]]
    for r in records:
        reference = number(r["reference"], ".9f"), number(r["reference_error"], ".1e")
        ratios = number(r["median_over_cbc"], ".2f"), number(r["mc_over_median"], ".1f")
        maes = (number(value, ".1e") for value in r["mae_at_largest_n"].values())
        errors.append([r["output"], *reference, *maes])
        rates.append([r["output"], *(number(x, ".2f") for x in r["slope"].values()), *ratios])
    return [
        f"The references, and the MAE at N = {largest}:",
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
