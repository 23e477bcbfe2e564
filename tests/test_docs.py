"""The manual's examples run, its links lead somewhere, and it names every public name."""

import re
from pathlib import Path
from unittest import mock

import pytest

import medqmc_dask as mq
from medqmc_dask.methods._base import REGISTRY
from tests.support import run_script

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.filterwarnings("ignore:.*failed and were omitted")  # As simulators.md says it does.
@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    with mock.patch.dict(REGISTRY):  # One page defines a method.
        for code in examples(page):
            exec(compile(code, page.name, "exec"), namespace)
    assert "mq" in namespace


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    names = [*mq.__all__, *mq.methods.__all__, *mq.problems.__all__]
    assert all(hasattr(mq, name) for name in mq.__all__)
    assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []


def test_importing_loads_nothing_heavy(tmp_path):
    code = "import sys, medqmc_dask; print({'numpy', 'dask', 'numba'} & set(sys.modules))"
    assert run_script(code, tmp_path).strip() == "set()"
