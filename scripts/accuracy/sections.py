"""The sections of docs/accuracy.md, and its page of cases. Each measures what it needs."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from scripts.accuracy import plan
from scripts.accuracy.plan import BUDGETS, LARGE, SMALL, TINY
from scripts.accuracy.series import FIXED_METHODS
from scripts.accuracy.tables import (
    HELD_OUT,
    NOTHING,
    by_group,
    count_row,
    median_and_worst,
    percent,
    power,
    quotient,
    ratio,
    spread_row,
    summary,
    table,
)

CONCENTRATED = ("rare", "far strike", "likelihood")


@dataclass(frozen=True)
class Selection:
    cases: list
    traps: list
    methods: list


@dataclass(frozen=True)
class Section:
    """``columns`` go into the table of all cases. Each maps the names of cases to its cells."""

    text: str = ""
    columns: dict[str, dict[str, str]] = field(default_factory=dict)


def at_budgets(bench, runner, cases):
    """The runs as ``[budget][name]``."""
    wanted = [plan.at_budget(runner, case, budget) for budget in BUDGETS for case in cases]
    runs = iter(bench.measure(wanted))
    return {budget: {case.name: next(runs) for case in cases} for budget in BUDGETS}


def each_case(figure, *by_name):
    return {name: figure(*(runs[name] for runs in by_name)) for name in by_name[0]}


def each_budget(figure, *by_budget):
    return {size: each_case(figure, *(runs[size] for runs in by_budget)) for size in BUDGETS}


def triples(figures, show):
    """A column whose cells hold one figure for each budget."""
    return each_case(lambda *values: ", ".join(map(show, values)), *figures.values())


def relative_mae(runs):
    return (runs.mae / runs.size).max()


def relative_mae_cell(runs):
    mark = "≲ " if relative_mae(runs) < 3 * runs.case.uncertainty else ""
    return f"{mark}{relative_mae(runs):.1e}"


def errors(bench, chosen):
    auto, scipy = (at_budgets(bench, runner, chosen.cases) for runner in ("auto", "scipy"))
    gains = each_budget(lambda theirs, ours: quotient(theirs.mae, ours.mae).min(), scipy, auto)
    names = [case.name for case in chosen.cases if case.family in CONCENTRATED]
    ours, theirs = (
        {name: relative_mae(runs[LARGE][name]) for name in names} for runs in (auto, scipy)
    )
    show = partial(percent, digits=2)
    rows = [spread_row(f"Gain at {power(size)}", gains[size], min) for size in BUDGETS]
    rows += [
        count_row(f"Gain below 1 at {power(LARGE)}", gains[LARGE], lambda gain: gain < 1),
        count_row(f"Gain below 1/2 at {power(LARGE)}", gains[LARGE], lambda gain: gain < 0.5),
        spread_row("Concentrated cases: relative MAE", ours, max, show),
        count_row("Concentrated cases above 2%", ours, lambda error: error > 0.02),
        spread_row("Concentrated cases: SciPy's relative MAE", theirs, max, show),
    ]
    tiny, small, large = (bench.seeds(plan.SEEDS[size]) for size in BUDGETS)
    text = f"""## Error at equal evaluations

The gain is the mean absolute error (MAE) of one scrambled Sobol' run from SciPy, over that of
`"auto"` with the same `n_evaluations`. A gain below 1 is a loss. SciPy's run gives no error bar.
Both have {tiny} seeds at {power(TINY)} evaluations, {small} at {power(SMALL)} and {large} at
{power(LARGE)}. With 100 seeds, a gain is good to about 10%, and less where errors have long tails.

The concentrated cases are the rare events, the far strikes and the likelihoods. Their errors are
those at {power(LARGE)} evaluations.

{summary(rows)}"""
    columns = {"Relative MAE": each_case(relative_mae_cell, auto[LARGE])}
    return Section(text, columns | {"Gain": triples(gains, ratio)})


def pooled_share(flags):
    joined = np.concatenate(list(flags.values()))
    return f"{percent(joined.mean())} of {joined.size:,}" if joined.size else NOTHING


def share(flags):
    return flags.mean() if flags.size else np.nan


def tolerances(bench, chosen):
    atols = dict(
        zip((case.name for case in chosen.cases), plan.tolerances(bench, chosen.cases), strict=True)
    )

    def measure(runner):
        wanted = [plan.to_tolerance(runner, case, atols[case.name]) for case in chosen.cases]
        runs = dict(zip(atols, bench.measure(wanted), strict=True))
        spent = each_case(lambda each: each.field("evaluations").mean(), runs)
        within = each_case(lambda each, atol: each.converged_within(atol), runs, atols)
        return spent, within, each_case(lambda each: each.field("status") == "converged", runs)

    spent, within, converged = measure("auto")
    their_spent, their_within, their_converged = measure("qmcpy")
    costs = each_case(quotient, spent, their_spent)
    fair = {name: cost for name, cost in costs.items() if share(their_within[name]) >= 0.5}
    rows = [
        spread_row("Cost", costs, max),
        spread_row("Cost, where most of QMCPy's converged runs are within", fair, max),
        by_group("Runs that converged", converged, pooled_share),
        by_group("Converged runs within the tolerance", within, pooled_share),
        spread_row("The same, case by case", each_case(share, within), min, percent),
        by_group("QMCPy: runs that converged", their_converged, pooled_share),
        by_group("QMCPy: converged runs within the tolerance", their_within, pooled_share),
    ]
    seeds = {runner: bench.seeds(count) for runner, count in plan.TOLERANCE_SEEDS.items()}
    text = f"""## Evaluations to a tolerance

The cost is the mean number of evaluations of `"auto"`, over that of QMCPy's `CubQMCRepStudentT`
with 11 replications of a digital net and `alpha=0.05`. A cost above 1 is a loss. They have
{seeds["auto"]} and {seeds["qmcpy"]} seeds.

A case's `atol` is the MAE of one SciPy run of {power(plan.TOLERANCE_POINTS)} points, but at most
{plan.LOOSEST_TOLERANCE:.0%} of the integral. Both stop at {power(plan.MAX_EVALUATIONS)}
evaluations, and a run that doesn't converge counts with what it spent. Where QMCPy sees nothing of
a rare event, it stops at once with a wrong value. The first row counts that as our loss.

{summary(rows)}"""
    columns = {
        "QMCPy's evaluations": each_case("{:,.0f}".format, their_spent),
        "Cost": each_case(ratio, costs),
        "Within": each_case(lambda flags: f"{flags.sum()}/{flags.size}", within),
    }
    return Section(text, columns)


def bar_over_error(runs):
    """In the runs without a warning. NaN if there are none."""
    quiet = replace(runs, records=[each for each in runs.records if not each["warned"]])
    if not quiet.records:
        return np.nan
    return quotient(quiet.median_bar, quiet.distances.mean(axis=0)).max()


def bars(bench, chosen):
    auto = at_budgets(bench, "auto", chosen.cases)
    coverage = each_budget(lambda runs: runs.coverage, auto)
    warned = each_budget(lambda runs: runs.field("warned").mean(), auto)
    widths = each_budget(bar_over_error, auto)

    def joined(*runs):
        return replace(runs[0], records=[record for each in runs for record in each.records])

    pooled = each_case(lambda *runs: joined(*runs).coverage, *auto.values())
    rows = [
        spread_row(f"Coverage at {power(size)}", coverage[size], min, percent) for size in BUDGETS
    ]
    rows += [
        spread_row("Coverage, budgets pooled", pooled, min, percent),
        count_row("Pooled coverage below 93%", pooled, lambda value: value < 0.93),
        *(spread_row(f"Warned at {power(size)}", warned[size], max, percent) for size in BUDGETS),
        *(spread_row(f"Width at {power(size)}", widths[size], max) for size in BUDGETS),
    ]
    text = f"""## Error bars

These are the runs of `"auto"` at equal evaluations. Coverage is the share of the runs without an
`AccuracyWarning` whose 95% bar holds the true value. Over 100 runs, chance moves it by about two
percentage points, so the worst of many cases lies below 95% even for an exact bar.

The width is the median bar over the MAE, in the runs without a warning. An exact interval for 11
normal estimates has 2.7. The bar of `"auto"` is often far wider: it comes from the spread of the
lattice's rows, while the error is that of the whole lattice.

{summary(rows)}"""
    whole = partial(percent, digits=0)
    columns = {"Coverage": triples(coverage, whole), "Warned": triples(warned, whole)}
    return Section(text, columns | {"Width": triples(widths, ratio)})


def traps(bench, chosen):
    wanted = [plan.on_trap(method, trap) for trap in chosen.traps for method in chosen.methods]
    measured = iter(bench.measure(wanted))
    rows, misses = [], []
    for trap in chosen.traps:
        row = [next(measured) for _ in chosen.methods]
        misses.append([runs.silent_misses for runs in row])
        call = ", ".join(f"`{name}={value:g}`" for name, value in trap.options.items()) or "none"
        cells = (f"{runs.silent_misses:.0%} ({runs.field('warned').mean():.0%})" for runs in row)
        rows.append([trap.case.name, trap.case.kind, trap.case.dim, call, *cells])
    rows.append(
        ["**Worst**", "", "", "", *(f"**{worst:.0%}**" for worst in np.max(misses, axis=0))]
    )
    return Section(f"""## Traps for error bars

The calls of `tests/integrands/traps.py` hide a part of the integral from a small sample. Each entry
is the share of {bench.seeds(plan.TRAP_SEEDS)} runs that miss by more than three bars without a
warning. The share of runs that warn is in brackets. A tolerance has a budget of
{power(plan.MAX_EVALUATIONS)} evaluations. `"cbc"` has the weights 1/j².

{table(["Trap", "Kind", "d", "Options", *chosen.methods], rows)}""")


def fixed(bench, chosen):
    cases = [case for case in chosen.cases if case.family == "classic"]
    methods = [method for method in chosen.methods if method in FIXED_METHODS]
    if not (cases and methods):
        return Section()
    rows = []
    for method in methods:
        measured = bench.measure([plan.at_fixed_size(method, case) for case in cases])
        runs = {each.case.name: each for each in measured}
        coverage = each_case(lambda each: each.coverage, runs)
        warned = each_case(lambda each: each.field("warned").mean(), runs)
        widths = each_case(lambda each: (2 * each.median_bar / each.mae).max(), runs)
        rows.append(
            [
                f'`"{method}"`',
                plan.FIXED_POINTS[method],
                median_and_worst(coverage, min, percent),
                median_and_worst(warned, max, percent),
                median_and_worst(widths, max, ratio),
            ]
        )
    return Section(f"""## The bars of the other methods

The median and the worst of the {len(cases)} classic cases, with 11 rules and
{bench.seeds(plan.FIXED_SEEDS)} seeds. An exact interval for 11 normal estimates has a full width of
5.4 times the MAE. `"cbc"` has the weights 1/j² where the integrand brings no space.

{table(["Method", "N", "Coverage", "Warned", "Full width / MAE"], rows)}""")


def every_case(cases, columns):
    def row(case):
        label = f"{case.name} †" if case.name in HELD_OUT else case.name
        return [label, case.family, case.dim, *(cells[case.name] for cells in columns.values())]

    return f"""# Accuracy, case by case

The figures behind [Accuracy](accuracy.md), which explains each column and gives the command that
writes both pages. Cases marked † were held out from tuning.

Three figures in a cell are those at {power(TINY)}, {power(SMALL)} and {power(LARGE)} evaluations.
The relative MAE is that at {power(LARGE)}; ≲ marks one that is too near the reference's own
uncertainty to be measured. "Within" counts the converged runs that were within the tolerance.

{table(["Case", "Family", "d", *columns], map(row, cases))}"""


SECTIONS = {each.__name__: each for each in (errors, tolerances, bars, traps, fixed)}
