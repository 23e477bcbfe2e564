"""Rewrite the output that the README and the manual show, and draw the tutorial's figures.

Run ``python -m scripts.manual.refresh`` after a change to seeded estimates. Then read the
difference, since the prose around an output may speak of its numbers.
"""

import contextlib
import shutil
import tempfile

from scripts.manual.examples import PAGES, run_examples, shown_outputs, with_outputs
from scripts.manual.figures import draw_median, draw_points
from scripts.manual.sources import DOCS

FIGURES = DOCS / "figures"


def main() -> None:
    for page in PAGES:
        text = page.read_text("utf-8")
        if all(output is None for output in shown_outputs(text)):
            continue
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(with_outputs(text, run_examples(text, page.name)), "utf-8")
            if page.name == "tutorial.md":
                shutil.copy("study.png", FIGURES / "tutorial-study.png")
    draw_points().savefig(FIGURES / "tutorial-points.png")
    draw_median().savefig(FIGURES / "tutorial-median.png")


if __name__ == "__main__":
    main()
