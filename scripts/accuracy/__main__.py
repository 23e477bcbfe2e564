"""Measure the methods on the cases of tests/integrands, and write a page of docs/.

Run ``python -m scripts.accuracy`` from the repository's root for docs/accuracy.md, and add
``--page statistics`` for docs/accuracy-statistics.md. Each has a second page, of its cases.
With ``--cases``, ``--sections``,
``--methods`` or ``--share`` the text is printed instead.
"""

import argparse
import tempfile
from pathlib import Path

from scripts.accuracy import integrals
from scripts.accuracy.statistics import page as statistics

# A page is a module with PATH, BENCH, NAMES, GROUPS, SECTIONS, METHODS, introduction and write.
PAGES = {"integrals": integrals, "statistics": statistics}


def parse_arguments():
    first = argparse.ArgumentParser(add_help=False)
    first.add_argument(
        "--page", choices=PAGES, default="integrals", help="decides the choices below"
    )
    page = PAGES[first.parse_known_args()[0].page]
    parser = argparse.ArgumentParser(description=__doc__, parents=[first])
    parser.add_argument(
        "--cases",
        nargs="+",
        choices=[*page.GROUPS, *page.NAMES],
        metavar="CASE",
        help=f"names of cases, or these groups: {', '.join(page.GROUPS)}",
    )
    parser.add_argument("--sections", nargs="+", choices=page.SECTIONS)
    parser.add_argument(
        "--methods",
        nargs="+",
        choices=page.METHODS,
        help="for the sections traps and fixed, and for all statistics",
    )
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
    return page, given


def main():
    page, given = parse_arguments()
    names = {name for each in given.cases or page.NAMES for name in page.GROUPS.get(each, [each])}
    with tempfile.TemporaryDirectory() as scratch:
        bench = page.BENCH((given.cache or Path(scratch)).resolve(), given.share, given.jobs)
        text, cases = page.write(bench, names, given.sections or page.SECTIONS, given.methods)
    if given.cases or given.sections or given.methods or given.share != 1:
        print(text, cases, sep="\n\n")
    else:
        page.PATH.write_text(f"{page.introduction()}\n\n{text}\n", encoding="utf-8")
        page.PATH.with_stem(f"{page.PATH.stem}-cases").write_text(f"{cases}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
