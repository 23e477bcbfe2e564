"""The manual's examples run and print what it shows, its links hold, and it leaves nothing out."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import medqmc_dask as mq
from scripts.manual.examples import PAGES, agree, run_examples, shown_files, shown_outputs
from scripts.manual.names import public_names
from scripts.manual.sources import navigation
from tests.support import run_script

ROOT = Path(__file__).parents[1]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"
PAGES_WITH_CODE = [p for p in PAGES if "```python" in p.read_text("utf-8") and p != TUTORIAL]


def medqmc(*arguments):
    command = [sys.executable, "-m", "medqmc_dask", *arguments]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def assert_output_is_shown(page):
    text = page.read_text("utf-8")
    outputs = run_examples(text, page.name)
    assert len(outputs) == text.count("```python")
    for shown, printed in zip(shown_outputs(text), outputs, strict=True):
        if shown is not None:
            assert agree(shown, printed), "If this is meant, run python -m scripts.manual.refresh."


@pytest.mark.filterwarnings("ignore:.*failed and were omitted")  # As simulators.md says it does.
@pytest.mark.parametrize("page", PAGES_WITH_CODE, ids=lambda page: page.name)
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_output_is_shown(page)


def test_the_tutorial_shows_what_it_prints_and_its_study_file_goes_on(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_output_is_shown(TUTORIAL)

    for name, content in shown_files(TUTORIAL.read_text("utf-8")).items():
        Path(name).write_text(content, "utf-8")
    before = mq.open_results("savings.zarr")
    assert "#SBATCH" in medqmc("run", "savings.toml", "--dry-run")
    medqmc("run", "savings.toml", "--scheduler", "threads")
    after = mq.open_results("savings.zarr")
    assert after.sizes["N"] == before.sizes["N"] + 1
    assert after["reference"].equals(before["reference"])
    assert after["seconds"].sel(N=before["N"]).equals(before["seconds"])  # None was computed again.


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("1.25 ± 3.0e-05 by 1,024 points", True),
        ("1.24  ± 3.1e-05 by 1,024 points", True),
        ("1.27 ± 3.0e-05 by 1,024 points", False),
        ("-1.25 ± 3.0e-05 by 1,024 points", False),
        ("1.25 ± 3.0e-04 by 1,024 points", False),
        ("1.25 ± 3.0e-05 by 2,024 points", False),
        ("1.25 ± 3.0e-05 by 1,024 rules", False),
        ("", False),
    ],
)
def test_only_the_last_digit_of_shown_output_may_differ(printed, agrees):
    assert agree("1.25 ± 3.0e-05 by 1,024 points", printed) is agrees


@pytest.mark.parametrize(
    ("result", "count", "agrees"),
    [
        ("(4.59 ± 0.03)e-06", "20,500", True),
        ("4.59e-06 ± 3e-08", "20,000", True),
        ("(4.67 ± 0.02)e-06", "20,000", False),
        ("(4.57 ± 0.02)e-05", "20,000", False),
        ("(4.57 ± 0.09)e-06", "20,000", False),
        ("(4.57 ± 0.02)e-06", "40,000", False),
    ],
)
def test_a_shown_result_of_auto_may_be_another_draw(result, count, agrees):
    output = "{}\n95% confidence; {} evaluations by 'auto'; converged\n".format
    assert agree(output("(4.57 ± 0.02)e-06", "20,000"), output(result, count)) is agrees


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_navigation_has_every_page():
    listed = [name for pages in navigation().values() for name in pages]
    assert sorted(listed) == [page.name for page in PAGES if page != README]


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    listed = {
        f"{module}.{name}"
        for module, block in re.findall(r"currentmodule:: (\S+)(.*?)```", text, re.DOTALL)
        for name in re.findall(r"^   (\w+)$", block, re.MULTILINE)
    }
    assert listed == public_names()
    others = {name for name in mq.__all__ if f"medqmc_dask.{name}" not in listed}
    assert all(hasattr(mq, name) and f"`mq.{name}`" in text for name in others)


def test_importing_loads_nothing_heavy(tmp_path):
    code = "import sys, medqmc_dask; print({'numpy', 'dask', 'numba'} & set(sys.modules))"
    assert run_script(code, tmp_path).strip() == "set()"
