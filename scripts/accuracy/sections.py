"""The sections of docs/accuracy.md. Each measures what it needs and returns its text."""

from collections import Counter

import numpy as np
from scipy.stats import gmean

from tests.integrands import CONFIRMATION

SMALL, USUAL, LARGE = 2**10, 2**13, 2**16
PRIMES = {SMALL: 1021, USUAL: 8191}
SEEDS = 400
HELD_OUT = {case.name for case in CONFIRMATION}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def label(case):
    return f"{case.name} †" if case.name in HELD_OUT else case.name


def ratio(value):
    return f"{value:.2f}" if value < 10 else f"{value:,.0f}" if value < 1e4 else f"{value:.0e}"


def means(cases, ratios):
    """The geometric mean, and what shows whether a few huge gains carry it."""
    ratios = np.array(ratios)
    held_out = ratios[[case.name in HELD_OUT for case in cases]]
    return (
        f"geometric mean **{ratio(gmean(ratios))}**; with every ratio capped at 10, "
        f"{ratio(gmean(ratios.clip(max=10)))}; on the † cases alone, "
        f"{ratio(gmean(held_out)) if held_out.size else 'none'}; median "
        f"{ratio(np.median(ratios))}; least {ratio(ratios.min())} ({cases[ratios.argmin()].name})"
    )


def fixed(bench, case, method, n_points, seeds=SEEDS):
    size = PRIMES[n_points] if method in ("median", "cbc") else n_points
    return bench.ours(case, method, seeds, n_points=size)


def usual_sobol_mae(bench, case):
    return bench.sobol_mae(case, USUAL, 1100 if case.dim < 50 else 220)


def usual_choice(runs):
    def words(choices):
        fold = "antithetic" if choices["antithetic"] else "tent" if choices["tent"] else None
        extras = ["widened"] * bool(choices["widen"]) + ["rotated"] * bool(choices["rotated"])
        return ", ".join([fold or choices["points"], *extras])

    return Counter(map(words, runs.field("choices"))).most_common(1)[0][0]


def suite(bench, cases):
    rows = [[label(case), case.dim, case.kind] for case in cases]
    return f"""## The integrands

They are defined in `tests/integrands.py`, under the standard normal density unless another is
named. `"auto"` was tuned on the unmarked half and on some other integrands; those marked † were
kept out of it. The error bars were calibrated with both halves in view, that of `"median"` on other
seeds than these. For two outputs, every table shows the worse one.

{table(["Case", "Dimension", "Kind"], rows)}"""


def accuracy(bench, cases):
    rows, over_sobol, over_median = [], [], []
    for case in cases:
        auto, median = (fixed(bench, case, method, USUAL) for method in ("auto", "median"))
        sobol = usual_sobol_mae(bench, case)
        worse = (sobol / auto.mae).argmin()
        over_sobol.append((sobol / auto.mae).min())
        over_median.append((median.mae / auto.mae).min())
        maes = (f"{mae[worse]:.1e}" for mae in (auto.mae, sobol, median.mae))
        gains = ratio(over_sobol[-1]), ratio(over_median[-1])
        rows.append([label(case), *maes, *gains, usual_choice(auto)])
    header = ["Case", "auto", "SciPy", "median", "SciPy / auto", "median / auto", "Usual choice"]
    return f"""## Error at equal evaluations

The mean absolute error (MAE) at 11 × 2^13 evaluations, the pilot's included. `"median"` has
N = 8191. Ours are over {bench.seeds(SEEDS)} seeds. SciPy's is that of a mean of 11 scramblings,
drawn from a pool of {bench.seeds(1100)} ({bench.seeds(220)} from dimension 50 on). A ratio below 1
is a loss.

- SciPy / auto: {means(cases, over_sobol)}.
- median / auto: {means(cases, over_median)}.

{table(header, rows)}"""


def size_to_reach(bench, case, target):
    """The first N of 2^8, 1.5·2^8, 2^9, ... at which auto's MAE is at most ``target``."""
    seeds = 30 if case.dim < 50 else 10

    def excess(n_points):
        return (bench.ours(case, "auto", seeds, n_points=n_points).mae / target).max()

    n_points = 2**8
    while excess(n_points) > 1:
        n_points *= 2
    between = n_points * 3 // 4
    return between if between > 2**8 and excess(between) <= 1 else n_points


def speed(bench, cases):
    rows, gains = [], []
    for case in cases:
        target = bench.sobol_mae(case, LARGE, 110 if case.dim < 50 else 33)
        n_points = size_to_reach(bench, case, target)
        scipy, qmcpy, ours = bench.times(case, LARGE, n_points)
        gains.append(min(scipy, qmcpy) / ours)
        times = (f"{1e3 * seconds:,.0f}" for seconds in (scipy, qmcpy, ours))
        rows.append([label(case), f"{target[0]:.1e}", f"{n_points:,}", *times, ratio(gains[-1])])
    header = ["Case", "Target MAE", "auto's N", "SciPy, ms", "QMCPy, ms", "auto, ms", "Ratio"]
    return f"""## Time to equal error

The CPU time on one core to reach the MAE that SciPy's Sobol' points have at 11 × 2^16 evaluations,
after imports and compilation. `"auto"` is timed through `mq.integrate`, with its pilot and its
search for vectors, at the first N of 256, 384, 512, 768, ... whose MAE over {bench.seeds(30)} seeds
({bench.seeds(10)} from dimension 50 on) meets the target.

The peers draw cache-sized batches and apply `ndtri`, `logit` or `ppf`; their time is 11 times that
of their fastest scrambling of three. QMCPy's `DigitalNetB2` scrambles the same points in the same
way as SciPy, so it runs at the same size. In square-t and mixed, most of the peers' time goes to
`ppf`.

Faster peer / auto: {means(cases, gains)}.

{table(header, rows)}"""


def bars(bench, cases):
    def part(columns, seeds):
        runs = [[fixed(bench, case, *column, seeds) for column in columns] for case in cases]
        rows = [
            [label(case), *(f"{r.coverage:.1%}, {r.width:.1f}" for r in row)]
            for case, row in zip(cases, runs, strict=True)
        ]
        worst = (
            f"**{min(r.coverage for r in column):.1%}, {max(r.width for r in column):.1f}**"
            for column in zip(*runs, strict=True)
        )
        header = ["Case", *(f"{method}, 2^{n.bit_length() - 1}" for method, n in columns)]
        return table(header, [*rows, ["**Worst**", *worst]])

    main = [(method, n) for method in ("auto", "median") for n in (USUAL, SMALL)]
    others = [(method, SMALL) for method in ("sobol", "cbc", "mc")]
    return f"""## Error bars

Each entry gives how often the 95% bar covered the true value in {bench.seeds(SEEDS)} runs, and then
its median full width, 2·`error`, over the MAE. An exact interval for 11 normal estimates would give
95% and 5.4. The counts vary by about one percentage point. `"median"` and `"cbc"` take the prime
below the N shown.

{part(main, SEEDS)}

The median's bar is wide in two kinds of case:

- On step, every rule counts one of two numbers of points, so the error is a fixed part of 1/N that
  depends on where the step falls. Eleven estimates can't tell a small part from a third.
- On g-function, most estimates crowd between two long tails, and the median is better than their
  order statistics show. A bar that shrinks for such a crowd also shrinks by chance, and then covers
  too seldom in runs to a tolerance.

The other methods, over {bench.seeds(SEEDS // 2)} runs. `"cbc"` has weights 1/j² where the integrand
brings no space.

{part(others, SEEDS // 2)}"""


def tolerances(bench, cases):
    rows, least = [], 1.0
    for case in cases:
        sobol, cells = usual_sobol_mae(bench, case), []
        seeds = 200 if case.dim < 50 else 60
        for method, factor in (("auto", 8), ("median", 30)):
            atol = np.array([float(f"{value:.1g}") for value in factor * sobol])
            key = f"atol{atol[0]}"
            runs = bench.ours(case, method, seeds, key=key, atol=atol, max_evaluations=10**7)
            converged = runs.field("status") == "converged"
            within = (runs.errors[converged] <= atol).all(axis=1)
            least = min(least, within.mean())
            spent = f"{np.median(runs.field('evaluations')):,.0f}"
            cells += [f"{atol[0]:.0e}", spent, f"{within.sum()} of {within.size}"]
        rows.append([label(case), *cells])
    columns = ["`atol`", "evaluations", "within"]
    header = ["Case", *(f"{method}: {name}" for method in ("auto", "median") for name in columns)]
    return f"""## Tolerances

Of {bench.seeds(200)} runs ({bench.seeds(60)} from dimension 50 on), those that said
`"converged"`, and how many of them were within `atol` of the true value. The least share is
**{least:.1%}**. `atol` is 8 times SciPy's MAE at 11 × 2^13 for `"auto"` and 30 times for
`"median"`, so that most runs take several stages. Evaluations are medians, and count all stages.

{table(header, rows)}"""


SECTIONS = {each.__name__: each for each in (suite, accuracy, speed, bars, tolerances)}
