"""Example 1: the distribution of the worst-case error of random generating vectors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import xarray as xr

from medqmc_dask._estimators.request import Request
from medqmc_dask._estimators.survey import plan_survey
from medqmc_dask._paper.example import N_ESTIMATES, Example, Findings
from medqmc_dask._paper.histograms import histograms
from medqmc_dask._report.blocks import TextTable
from medqmc_dask._report.datasets import finished
from medqmc_dask._report.records import Record, json_numbers
from medqmc_dask._report.report import describe
from medqmc_dask._report.tables import number
from medqmc_dask._spaces.bounds import epsilon_bound
from medqmc_dask._spaces.psi import Psi
from medqmc_dask._spaces.space import Space
from medqmc_dask._types import Floats

N_POINTS = (257, 2053)
REPLICATES, QUICK_REPLICATES = 20_000, 1000

# The a of ψ = exp(−a|y|). The paper states the first, and its quantiles fit the second.
READINGS = {"stated": 1 / 16, "squared": 1 / 32}


@dataclass(frozen=True)
class LogErrors:
    """log₂ e^sh at one N: of random vectors, of medians, of the CBC vector, and the bound on it."""

    random: Floats
    median: Floats
    cbc: float
    bound: float


@dataclass(frozen=True)
class Quantity:
    """A number of the paper's text. ``printed`` is what the text says of it at each N."""

    key: str
    label: str
    printed: tuple[float, float] | str
    measure: Callable[[LogErrors], float]
    form: str = ".4f"


def _quantile(q: float, sample: LogErrors) -> float:
    return float(np.quantile(sample.random, q))


def _share_within(factor: int, sample: LogErrors) -> float:
    return float(np.mean(np.heaviside(sample.cbc + math.log2(factor) - sample.random, 0)))


def _skewness(values: Floats) -> float:
    return float(np.mean((values - values.mean()) ** 3) / values.var() ** 1.5)


QUANTITIES = (
    Quantity("q75", "75% quantile", (-4.8631, -6.6129), partial(_quantile, 0.75)),
    Quantity("q90", "90% quantile", (-4.4726, -6.0716), partial(_quantile, 0.9)),
    Quantity("max", "largest", (-2.7858, -3.1055), partial(_quantile, 1)),
    Quantity("cbc", "CBC vector", (-5.7299, -8.0555), lambda s: s.cbc),
    Quantity("bound", "least ε(1, λ)", (1.2581, -0.2462), lambda s: s.bound),
    Quantity("within_3", "share within 3 × CBC", "over 75%", partial(_share_within, 3), ".1%"),
    Quantity("within_4", "share within 4 × CBC", "over 90%", partial(_share_within, 4), ".1%"),
    Quantity("skewness", "skewness", "positive", lambda s: _skewness(s.random), ".2f"),
    Quantity("median_skewness", "skewness, median", "less", lambda s: _skewness(s.median), ".2f"),
    Quantity("deviation", "spread (s.d.)", "-", lambda s: s.random.std(), ".2f"),
    Quantity("median_deviation", "spread, median", "less", lambda s: s.median.std(), ".2f"),
)


class ErrorDistribution(Example):
    """Surveys random vectors in the paper's space, under both readings of its ψ."""

    name = "example1"
    title = "Example 1: the distribution of the worst-case error"
    stores = ("example1.zarr", "example1-psi-squared.zarr")

    @cached_property
    def spaces(self) -> list[Space]:
        weights = 1 / np.arange(1, 31) ** 2
        return [Space(weights=weights, psi=Psi.exponential(a)) for a in READINGS.values()]

    def requests(self, folder: Path, quick: bool, seed: int) -> list[Request]:
        count = QUICK_REPLICATES if quick else REPLICATES
        return [
            plan_survey(
                space, n_points=N_POINTS, replicates=count, n_estimates=N_ESTIMATES, rng=seed
            )
            for space in self.spaces
        ]

    def findings(self, datasets: Sequence[xr.Dataset]) -> Findings:
        stated, squared = datasets = [ds.reindex(N=list(N_POINTS)) for ds in datasets]
        samples = {
            reading: [_sample(ds, space, n) for n in N_POINTS]
            for reading, ds, space in zip(READINGS, datasets, self.spaces, strict=True)
        }
        records = [_record(q, i, samples) for q in QUANTITIES for i in range(len(N_POINTS))]
        return Findings(
            summary={"replicates": stated.sizes["replicate"], "comparison": records},
            full_size=all(ds.sizes["replicate"] >= REPLICATES for ds in datasets),
            comparison=[
                f"log2 e^sh of {stated.sizes['replicate']} random vectors, for ψ = exp(-|y|/16) as "
                "the paper states it, and for the other reading, ψ² = exp(-|y|/16). "
                f"'Median' rows are of the median over {N_ESTIMATES} vectors.",
                _table(records),
            ],
            figure=histograms(stated),
            caption="log2 e^sh in the space that the paper states: of one random vector (top), "
            f"and the median over {N_ESTIMATES} (bottom).",
            details=["As stated:", *describe(stated), "The other reading:", *describe(squared)],
        )


def _sample(ds: xr.Dataset, space: Space, n: int) -> LogErrors | None:
    """The errors at one N, or None while too few are finished to have a spread."""
    errors = finished(ds, "error").sel(N=n)
    random, median = (
        np.log2(errors.sel({"method": name}).dropna("replicate").values)
        for name in ("random", "median")
    )
    if min(len(random), len(median)) < 2:
        return None
    cbc = math.log2(ds["cbc_error"].sel(N=n).item())
    return LogErrors(random, median, cbc, math.log2(epsilon_bound(n, space)))


def _record(quantity: Quantity, i: int, samples: dict[str, list[LogErrors | None]]) -> Record:
    printed = quantity.printed if isinstance(quantity.printed, str) else quantity.printed[i]
    record: Record = {"quantity": quantity.key, "N": N_POINTS[i], "paper": printed}
    for reading, row in samples.items():
        sample = row[i]
        record[reading] = None if sample is None else json_numbers(quantity.measure(sample))
    return record


def _table(records: list[Record]) -> TextTable:
    quantities = {quantity.key: quantity for quantity in QUANTITIES}
    rows = [["quantity", "N", "paper", "ours, ψ", "ours, ψ²"]]
    for record in records:
        quantity = quantities[record["quantity"]]
        ours = (number(record[reading], quantity.form) for reading in READINGS)
        rows.append([quantity.label, str(record["N"]), str(record["paper"]), *ours])
    return TextTable(rows)
