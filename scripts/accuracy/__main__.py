"""Measure the methods on the integrands of tests/integrands.py, and write docs/accuracy.md.

Run ``python -m scripts.accuracy`` from the repository's root. With ``--cases``, ``--sections`` or
``--share`` the text is printed instead.
"""

import argparse
import platform
import re
import tempfile
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_limits

from scripts.accuracy.measure import Bench
from scripts.accuracy.sections import SECTIONS
from tests.integrands import SUITE

PAGE = Path(__file__).parents[2] / "docs" / "accuracy.md"


def processor():
    details = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", details.read_text() if details.exists() else "")
    return found[1] if found else platform.machine()


def introduction():
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "qmcpy"))
    return f"""# Accuracy

Measured errors, times, error bars and tolerances, with every case shown. [Methods](methods.md) says
what the methods do. This command writes the page, in about half an hour. It needs the extra
`bench`.

    python -m scripts.accuracy        # --help: fewer cases or seeds, and a cache to continue from

Measured on one core of {processor()}, with Python {platform.python_version()}, {versions}."""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=SUITE, metavar="CASE")
    parser.add_argument("--sections", nargs="+", choices=SECTIONS)
    parser.add_argument("--share", type=float, default=1.0, help="of the usual numbers of seeds")
    parser.add_argument("--cache", type=Path, help="keeps runs; empty it when the code changes")
    given = parser.parse_args()
    if not given.share > 0:
        parser.error("--share must be positive")
    cases = [SUITE[name] for name in given.cases or SUITE]
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        bench = Bench(given.cache or Path(scratch), given.share)
        bench.cache.mkdir(parents=True, exist_ok=True)
        parts = [SECTIONS[name](bench, cases) for name in given.sections or SECTIONS]
    if given.cases or given.sections or given.share != 1:
        print("\n\n".join(parts))
    else:
        PAGE.write_text("\n\n".join([introduction(), *parts]) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
