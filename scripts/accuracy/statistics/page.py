"""The page on probabilities, tails, moments and Sobol' indices, docs/accuracy-statistics.md."""

from pathlib import Path

from scripts.accuracy.statistics.bench import StatisticsBench
from scripts.accuracy.statistics.sections import SECTIONS, coverage_finding
from scripts.accuracy.tables import machine
from tests.integrands import LOSSES, MARGINS, SENSITIVITIES, SPREADS

PATH = Path(__file__).parents[3] / "docs" / "accuracy-statistics.md"
BENCH = StatisticsBench
METHODS = ("auto", "median", "sobol", "mc")
_TABLES = {"margins": MARGINS, "losses": LOSSES, "spreads": SPREADS, "sensitivities": SENSITIVITIES}
_CASES = [case for cases in _TABLES.values() for case in cases.values()]
NAMES = list(dict.fromkeys(case.name for case in _CASES))
GROUPS = {group: list(cases) for group, cases in _TABLES.items()}
GROUPS["development"] = [case.name for case in _CASES if not case.held_out]
GROUPS["held-out"] = [case.name for case in _CASES if case.held_out]


def introduction():
    return f"""# Accuracy of statistics

Measured errors and error bars of probabilities, quantiles, expected shortfalls, moments and Sobol'
indices, beside other libraries at equal evaluations. [Accuracy](accuracy.md) does the same for
integrals. [Another page](accuracy-statistics-cases.md) has a table of every case. This command
writes both pages. It needs the extra `bench`.

    python -m scripts.accuracy --page statistics --jobs 2    # --help: fewer cases, other methods

{machine("numpy", "scipy", "numba", "openturns", "SALib")}

The cases are in `tests/integrands/`. The {len(GROUPS["held-out"])} marked † were held out from
tuning, but most have served to find faults or to check their repair.
No reference comes from this package's methods. A bar is widened, in quadrature, by twice the
reference's uncertainty. The tables use these terms:

- The error is the mean absolute error over the seeds.
- The gain is a peer's error over ours. A gain below 1 is a loss. With 100 seeds on each side it is
  good to about 10%, and less with fewer seeds or where errors have long tails.
- The bar is the median half width of the 95% interval.
- Coverage is the share of all runs whose bar holds the true value, whether they warned or not. Over
  100 runs, even an exact bar falls below 93% in one row out of eight.
- "Warned" is the share of runs with an `AccuracyWarning`."""


_CASES_INTRODUCTION = """# Accuracy of statistics, case by case

The figures behind [Accuracy of statistics](accuracy-statistics.md), which explains each column and
gives the command that writes both pages. Cases marked † were held out from tuning."""


def write(bench, names, sections, methods):
    parts, tables = [], [_CASES_INTRODUCTION]
    for method in methods or ["auto"]:
        if found := list(filter(None, (SECTIONS[each](bench, names, method) for each in sections))):
            parts += [f'## Error bars of `"{method}"`', coverage_finding(found)]
            parts += [f"## {each.title}\n\n{each.finding}\n\n{each.method}" for each in found]
            tables += [f"## {each.title}\n\n{each.cases}" for each in found]
    return "\n\n".join(parts), "\n\n".join(tables)
