"""The manual's round trips give the exact mean."""

import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest

from medqmc_dask._cli.main import main

PAGE = (Path(__file__).parents[2] / "docs" / "points.md").read_text("utf-8")
EXACT = 20 / 2 * np.exp(0.2**2 / 2)  # E load × E 1/stiffness.


def block(language):
    return re.search(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)[1]


def test_in_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    exec(block("python"), namespace)
    assert len(block("python").splitlines()) <= 10
    assert abs(namespace["result"].estimate - EXACT) < namespace["result"].error < 0.05


def test_with_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("beam.toml").write_text(block("toml"))
    for line in block("sh").splitlines():
        capsys.readouterr()
        if not line.startswith("medqmc"):
            subprocess.run(line, shell=True, check=True)
            continue
        with pytest.raises(SystemExit, match=r"^0$"):
            main(shlex.split(line)[1:])
    estimate, error = map(float, capsys.readouterr().out.splitlines()[0].split(" ± "))
    assert len((block("toml") + block("sh")).splitlines()) <= 10
    assert abs(estimate - EXACT) < error < 0.05
