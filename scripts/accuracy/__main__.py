"""Measure the methods on the integrands of tests/integrands, and write docs/accuracy.md.

Run ``python -m scripts.accuracy`` from the repository's root. With ``--cases``, ``--sections``,
``--methods`` or ``--share`` the text is printed instead.
"""

import argparse
import platform
import tempfile
from importlib.metadata import version
from pathlib import Path

from scripts.accuracy import plan
from scripts.accuracy.bench import Bench
from scripts.accuracy.former import COMMIT
from scripts.accuracy.sections import SECTIONS, Selection, every_case
from scripts.accuracy.series import METHODS
from scripts.accuracy.tables import power
from tests.integrands import CLASSIC, CONFIRMATION, DEVELOPMENT, SUITE, TRAPS, WORKLOADS

PAGE = Path(__file__).parents[2] / "docs" / "accuracy.md"
GROUPS = {
    "development": [case.name for case in DEVELOPMENT],
    "confirmation": [case.name for case in CONFIRMATION],
    "workloads": list(WORKLOADS),
    "traps": list(TRAPS),
}
for _case in SUITE.values():
    GROUPS.setdefault(_case.family.replace(" ", "-"), []).append(_case.name)


def introduction():
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "qmcpy"))
    return f"""# Accuracy

Measured errors, costs and error bars, with every case shown. [Methods](methods.md) says what the
methods do. This command writes the page. It needs the extra `bench`, and the repository's history,
from which it takes revision 2 of `"auto"` (commit `{COMMIT}`).

    python -m scripts.accuracy --jobs 2    # --help: fewer cases or seeds, and a cache

Measured on {platform.machine()} with Python {platform.python_version()}, {versions}.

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


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--cases",
        nargs="+",
        choices=[*GROUPS, *SUITE, *TRAPS],
        metavar="CASE",
        help=f"names of cases or of traps, or these groups: {', '.join(GROUPS)}",
    )
    parser.add_argument("--sections", nargs="+", choices=SECTIONS)
    parser.add_argument("--methods", nargs="+", choices=METHODS, help="for traps and fixed")
    parser.add_argument("--share", type=float, default=1.0, help="of the usual numbers of seeds")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument(
        "--cache",
        type=Path,
        help="keeps runs in auto/, fixed/ and peers/; delete a folder when its code changes",
    )
    given = parser.parse_args()
    if not (given.share > 0 and given.jobs > 0):
        parser.error("--share and --jobs must be positive")
    return given


def select(given):
    names = {name for each in given.cases or [*SUITE, *TRAPS] for name in GROUPS.get(each, [each])}
    return Selection(
        cases=[case for name, case in SUITE.items() if name in names],
        traps=[trap for name, trap in TRAPS.items() if name in names],
        methods=[method for method in METHODS if method in (given.methods or METHODS)],
    )


def write_sections(bench, chosen, names):
    parts, columns = [], {}
    for name in names:
        if chosen.traps if name == "traps" else chosen.cases:
            section = SECTIONS[name](bench, chosen)
            parts.append(section.text)
            columns |= section.columns
    if columns:
        parts.append(every_case(chosen.cases, columns))
    return "\n\n".join(filter(None, parts))


def main():
    given = parse_arguments()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench((given.cache or Path(scratch)).resolve(), given.share, given.jobs)
        text = write_sections(bench, select(given), given.sections or SECTIONS)
    if given.cases or given.sections or given.methods or given.share != 1:
        print(text)
    else:
        PAGE.write_text(f"{introduction()}\n\n{text}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
