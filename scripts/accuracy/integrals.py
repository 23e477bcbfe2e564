"""The page on the accuracy of integrals, docs/accuracy.md."""

from pathlib import Path

from scripts.accuracy import plan
from scripts.accuracy.bench import Bench
from scripts.accuracy.sections import SECTIONS, Selection, every_case
from scripts.accuracy.series import METHODS
from scripts.accuracy.tables import machine, power
from tests.integrands import CLASSIC, CONFIRMATION, DEVELOPMENT, SUITE, TRAPS, WORKLOADS

PATH = Path(__file__).parents[2] / "docs" / "accuracy.md"
BENCH = Bench
NAMES = [*SUITE, *TRAPS]
GROUPS = {
    "development": [case.name for case in DEVELOPMENT],
    "confirmation": [case.name for case in CONFIRMATION],
    "workloads": list(WORKLOADS),
    "traps": list(TRAPS),
}
for _case in SUITE.values():
    GROUPS.setdefault(_case.family.replace(" ", "-"), []).append(_case.name)


def introduction():
    return f"""# Accuracy

How large the errors of `integrate` are beside those of SciPy and QMCPy, what a tolerance costs, and
how often the error bars hold. [Another page](accuracy-cases.md) has every case, the losses too, and
[Methods](methods.md) says what the methods do. This command writes both pages. It needs the extra
`bench`.

    python -m scripts.accuracy --jobs 2    # --help: fewer cases or seeds, and a cache

{machine("numpy", "scipy", "numba", "qmcpy")}

The cases are in `tests/integrands/`. {len(WORKLOADS)} are workloads as their users write them:
engineering models with their own marginals, rare events as plain indicators, options on paths that
are built step by step, likelihoods and Genz's families. The other {len(CLASSIC)} are classic test
functions. `"auto"` was tuned on one half. The {len(CONFIRMATION)} cases marked † were held out
from that, but are not untouched: ishigami, series-20, bump-shuffled, orthant and ball each showed a
fault of the method, which was mended.

- No reference comes from this package's methods. A bar or a tolerance is widened, in quadrature, by
  twice the reference's uncertainty.
- For two outputs, every figure is that of the worse one.
- The peers take no logarithms, so they get such a likelihood divided by its true integral.
- From dimension {plan.COSTLY_DIM} on, a case has {plan.COSTLY_SHARE:.0%} of the seeds at
  {power(plan.LARGE)} evaluations and to a tolerance."""


def select(names, methods):
    return Selection(
        cases=[case for name, case in SUITE.items() if name in names],
        traps=[trap for name, trap in TRAPS.items() if name in names],
        methods=[method for method in METHODS if method in (methods or METHODS)],
    )


def write(bench, names, sections, methods):
    chosen, parts, columns = select(names, methods), [], {}
    for name in sections:
        if chosen.traps if name == "traps" else chosen.cases:
            section = SECTIONS[name](bench, chosen)
            parts.append(section.text)
            columns |= section.columns
    return "\n\n".join(filter(None, parts)), every_case(chosen.cases, columns) if columns else ""
