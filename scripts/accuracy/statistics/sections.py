"""The sections of docs/accuracy-statistics.md. Each measures one of our methods, and its peers."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from scripts.accuracy.statistics import plan
from scripts.accuracy.tables import NOTHING, percent, power, quotient, ratio, table

FAR_FROM_LINEAR = "quadratic-100"
LEAST_COVERAGE = 0.93


@dataclass(frozen=True)
class Section:
    """``cases`` is a table. ``coverage`` has a share for each of its rows, by the row's label."""

    title: str
    finding: str
    method: str
    cases: str
    coverage: dict[str, float]


def chosen(verb, names):
    return [case for name, case in plan.CASES[verb].items() if name in names]


def measure_rows(bench, rows):
    """The runs of each row of series. They are measured together, to keep all processes busy."""
    runs = iter(bench.measure([series for row in rows for series in row]))
    return [[next(runs) for _ in row] for row in rows]


def label(case):
    return f"{case.name} †" if case.held_out else case.name


def fraction(value):
    return percent(value, 2) if np.isfinite(value) and value < 10 else ratio(value)


def small(value):
    return f"{value:.1e}" if np.isfinite(value) else ratio(value)


def covered(runs):
    """The share of all runs whose bar holds, for each output. A warning excuses nothing."""
    return runs.holds(runs.field("bar")).mean(axis=0)


def warned(runs):
    return percent(runs.field("warned").mean(), 0)


def relative(runs, values):
    return (values / runs.size).item()


def median_bar(runs):
    """For each output, without the runs that failed."""
    kept = finished(runs)
    return kept.median_bar if kept.records else np.full(runs.size.shape, np.nan)


def finished(runs):
    return replace(runs, records=[each for each in runs.records if each["status"] != "failed"])


def peer_error(runs):
    """The relative MAE of the runs that did not fail."""
    kept = finished(runs)
    return relative(kept, kept.mae) if kept.records else np.inf


def peer_cell(runs):
    failed = len(runs.records) - len(finished(runs).records)
    error = fraction(peer_error(runs)) if failed < len(runs.records) else NOTHING
    return f"{error} ({failed} failed)" if failed else error


def median_and(worst, values, show=ratio):
    name = worst(values, key=values.get)
    middle = show(np.median(list(values.values())))
    return f"**{middle}** at the median and {show(values[name])} at worst ({name})"


def probabilities(bench, names, method):
    cases, budget = chosen("probability", names), plan.PROBABILITY_BUDGET
    runners = (method, "form", "subset")
    wanted = [[plan.at_budget(by, "probability", case, budget) for by in runners] for case in cases]
    rows, errors, gains, coverage = [], {}, {}, {}
    for case, (ours, *peers) in zip(cases, measure_rows(bench, wanted), strict=True):
        name = label(case)
        errors[name], coverage[name] = relative(ours, ours.mae), covered(ours).item()
        gains[name] = quotient(min(map(peer_error, peers)), errors[name]).item()
        rows.append(
            [
                name,
                case.dim,
                small(case.exact),
                fraction(errors[name]),
                *map(peer_cell, peers),
                ratio(gains[name]),
                fraction(relative(ours, median_bar(ours))),
                percent(coverage[name]),
                warned(ours),
                ", ".join(f"{runs.field('evaluations').mean():,.0f}" for runs in (ours, *peers)),
            ]
        )
    if not rows:
        return None
    header = ["Case", "d", "p", "Error", "FORM", "Subset", "Gain", "Bar", "Coverage", "Warned"]
    how = f"""\
`mq.probability` gets the continuous margin and {budget:,} evaluations. Errors and bars are relative
to p. It has {bench.seeds(plan.SEEDS["probability"])} seeds, and each of two algorithms of OpenTURNS
has {bench.seeds(plan.OPENTURNS_SEEDS)}. The gain is over the better of the two on that case.

- **FORM** finds one design point, and importance sampling around it spends the rest of the budget.
  The search uses finite differences, and tries SLSQP, Abdo–Rackwitz and COBYLA until one works.
  It sees a system as one margin, so it samples only one of several regions of failure.
- **Subset** simulation has levels of probability 0.1. Their size is set from the true p, so that
  the total is near the budget.

A peer's error leaves out its runs that failed. The last column has the mean evaluations of ours, of
FORM and of subset simulation."""
    finding = (
        f"With {budget:,} evaluations, the error is within 2% of p on "
        f"{sum(error <= 0.02 for error in errors.values())} of {len(errors)} problems. It is "
        f"{median_and(max, errors, fraction)}. "
    )
    if FAR_FROM_LINEAR in errors:
        error = fraction(errors[FAR_FROM_LINEAR])
        finding += f"On {FAR_FROM_LINEAR}, which is far from linear, it is {error}. "
    finding += f"The gain over the better algorithm of OpenTURNS is {median_and(min, gains)}."
    shown = table([*header, "Evaluations"], rows)
    return Section("Probabilities", finding, how, shown, coverage)


def tails(bench, names, method):
    verbs = {"quantile": "quantile", "expected_shortfall": "shortfall"}
    keys = [
        (verb, case, budget)
        for case in chosen("quantile", names)
        for verb in verbs
        for budget in plan.TAIL_BUDGETS
    ]
    wanted = [[plan.at_budget(by, *key) for by in (method, "scipy-points")] for key in keys]
    rows, gains, coverage = [], {}, {}
    for (verb, case, budget), (ours, scipy) in zip(keys, measure_rows(bench, wanted), strict=True):
        name = f"{verbs[verb]} of {label(case)} at {power(budget)}"
        gains[name], coverage[name] = quotient(scipy.mae, ours.mae).item(), covered(ours).item()
        rows.append(
            [
                label(case),
                case.dim,
                verbs[verb],
                power(budget),
                *(small(relative(runs, runs.mae)) for runs in (ours, scipy)),
                ratio(gains[name]),
                small(relative(ours, median_bar(ours))),
                percent(coverage[name]),
                warned(ours),
            ]
        )
    if not rows:
        return None
    header = ["Case", "d", "Statistic", "Evaluations", "Error", "SciPy", "Gain", "Bar"]
    how = f"""\
`mq.quantile` and `mq.expected_shortfall` are taken at 99.9%. The peer is the same statistic of the
losses at one set of scrambled Sobol' points from SciPy, which gives no bar. Both have
{bench.seeds(plan.SEEDS["quantile"])} seeds. Errors and bars are relative to the true value."""
    finding = (
        "The 99.9% quantile and shortfall have at least 5 times less error than SciPy's "
        f"Sobol' points in {sum(gain >= 5 for gain in gains.values())} of {len(gains)} rows. The "
        f"gain is {median_and(min, gains)}."
    )
    shown = table([*header, "Coverage", "Warned"], rows)
    return Section("Quantiles and expected shortfalls", finding, how, shown, coverage)


def moments(bench, names, method):
    cases, budget = chosen("moments", names), plan.MOMENT_BUDGET
    runners = (method, "scipy-points")
    wanted = [[plan.at_budget(by, "moments", case, budget) for by in runners] for case in cases]
    rows, gains, coverage = [], {}, {}
    for case, (ours, scipy) in zip(cases, measure_rows(bench, wanted), strict=True):
        for j, part in enumerate(("mean", "std")):
            name = f"{part} of {label(case)}"
            gains[name], coverage[name] = quotient(scipy.mae, ours.mae)[j], covered(ours)[j]
            rows.append(
                [
                    label(case),
                    case.dim,
                    part,
                    *(small(runs.mae[j] / case.std) for runs in (ours, scipy)),
                    ratio(gains[name]),
                    small(median_bar(ours)[j] / case.std),
                    percent(coverage[name]),
                    warned(ours),
                ]
            )
    if not rows:
        return None
    header = ["Case", "d", "Statistic", "Error", "SciPy", "Gain", "Bar", "Coverage", "Warned"]
    how = f"""\
`mq.moments` has {power(budget)} evaluations. The peer is NumPy's mean and standard deviation at as
many scrambled Sobol' points from SciPy. Both have {bench.seeds(plan.SEEDS["moments"])} seeds.
Errors and bars are in units of the true standard deviation."""
    finding = f"The gain over SciPy's Sobol' points is {median_and(min, gains)}."
    shown = table(header, rows)
    return Section("Moments", finding, how, shown, coverage)


def rms(values):
    """Over the indices of each run."""
    return np.sqrt((values**2).mean(axis=-1))


def worst_index(runs):
    shares, dim = covered(runs), runs.case.dim
    order, j = divmod(shares.argmin(), dim)
    return f"{percent(shares.min())} ({'ST'[order]}{j + 1})"


def indices(bench, names, method):
    keys = [(case, n) for case in chosen("sobol_indices", names) for n in plan.INDEX_POINTS]
    wanted = []
    for case, n in keys:
        series = partial(plan.at_budget, verb="sobol_indices", case=case, budget=n * (case.dim + 2))
        peers = [series("scipy-indices"), series("salib")]
        wanted.append([series(method), *peers, *map(plan.with_bootstrap, peers)])
    rows, gains, widths, coverage = [], {}, {}, {}
    for (case, n), (ours, *peers) in zip(keys, measure_rows(bench, wanted), strict=True):
        name = f"{label(case)} at n = {power(n)}"
        errors = [rms(runs.errors).mean() for runs in (ours, *peers[:2])]
        bars = [rms(median_bar(runs)) for runs in (ours, *peers[2:])]
        gains[name] = quotient(min(errors[1:]), errors[0]).item()
        widths[name] = quotient(bars[0], np.nanmin(bars[1:])).item()
        coverage[name] = covered(ours).min()
        rows.append(
            [
                label(case),
                case.dim,
                power(n),
                *map(small, errors),
                ratio(gains[name]),
                ", ".join(map(small, bars)),
                ratio(widths[name]),
                percent(covered(ours).mean()),
                worst_index(ours),
                warned(ours),
            ]
        )
    if not rows:
        return None
    header = ["Case", "d", "n", "Error", "SciPy", "SALib", "Gain", "Bars", "Width", "Coverage"]
    how = f"""\
`mq.sobol_indices`, `scipy.stats.sobol_indices` and SALib's `sobol` without second-order indices
each have n (d + 2) evaluations. Ours has {bench.seeds(plan.SEEDS["sobol_indices"])} seeds, and each
peer {bench.seeds(plan.INDEX_PEER_SEEDS)}. A run's error is the root mean square over all
first-order and total indices. The gain is over the better peer.

The bars are ours, SciPy's and SALib's, each as a root mean square over the indices. The peers' are
half of their 95% bootstrap intervals, with the default resamples and
{bench.seeds(plan.BOOTSTRAP_SEEDS)} seeds. The width is our bar over the narrower of theirs.
Coverage counts pairs of a run and an index. The worst index is the one that is covered least
often, first-order (S) or total (T). The count of rows above takes that one's coverage."""
    finding = (
        f"The gain over the better of SciPy and SALib is "
        f"{median_and(min, gains)}. The bars are narrower than those of both in "
        f"{sum(width < 1 for width in widths.values())} of {len(widths)} rows, with a width of "
        f"{median_and(max, widths)}."
    )
    shown = table([*header, "Worst index", "Warned"], rows)
    return Section("Sobol' indices", finding, how, shown, coverage)


def coverage_finding(sections):
    coverage = {name: share for each in sections for name, share in each.coverage.items()}
    enough = sum(share >= LEAST_COVERAGE for share in coverage.values())
    return (
        f"The bar covers in at least {LEAST_COVERAGE:.0%} of runs in {enough} of "
        f"{len(coverage)} rows of all tables. Coverage is {median_and(min, coverage, percent)}."
    )


SECTIONS = {each.__name__: each for each in (probabilities, tails, moments, indices)}
