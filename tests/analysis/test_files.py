"""The CSV and LaTeX files of a report."""

import csv
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import medqmc_dask as mq
from medqmc_dask._report.datasets import loaded
from medqmc_dask._report.latex import escape
from medqmc_dask._report.report import write_files, write_report
from medqmc_dask._report.spreadsheets import spreadsheet_cell, write_csv
from tests.analysis.datasets import concat, study, survey, swept

CONVERTED = ["=cmd()", "+1", "-x", "@a", " =1", "＝1", "1/3", "007", "1e5", "TRUE", "'quoted"]
KEPT = ['a, "b"', "é ± σ", "a;=b", "u(1/3)", "k = 11", "2 assets"]
SPECIAL = ["[a]", "*b", r"_%&#${}\^~<>|", r"\input{x}", "é ± σ² 中", '"a" -- `b`', "^^M"]


def read(ds, folder, name="report.csv"):
    write_csv(loaded(ds), folder)
    return pd.read_csv(folder / name, converters={"shift": float})  # pandas 2 would lose a digit.


def test_the_csv_is_tidy_and_has_every_digit(tmp_path):
    ds = swept(("a", "b"), shift=[-1.5, 0.1 + 0.2], kind=["put", "call"])
    rows = read(ds, tmp_path).set_index(["shift", "kind", "output", "N", "method"])
    errors = abs(ds["estimate"] - ds["reference"]).mean("replicate").to_series()
    assert len(rows) == len(errors)
    assert_allclose(rows["mae"][errors.reorder_levels(rows.index.names).index], errors, rtol=1e-13)
    assert set(rows["n_estimates"]) == {11}
    slopes = pd.read_csv(tmp_path / "report-slopes.csv")
    assert_allclose(slopes["slope"], [-1, -0.5] * 8)


def test_unknown_numbers_are_empty_and_joined_studies_have_no_padding(tmp_path):
    first, second = study(None), study(None).sel(N=[16])
    first["status"].loc[{"N": 1024}] = 0
    rows = read(concat([first, second], pd.Index([2, 8], name="mean")), tmp_path)
    assert rows["mean (label)"].tolist() == [2] * 8 + [8] * 2
    assert rows["mae"].isna().tolist() == (rows["N"] == 1024).tolist()


def test_the_csv_of_a_survey(tmp_path):
    rows = read(survey(), tmp_path)
    assert_allclose(rows["log2_q90"] + np.log2(rows["N"]), [0.9, 0.45] * 2)


def test_labels_stay_text_in_a_spreadsheet(tmp_path):
    write_csv(loaded(swept(methods=["=m"], **{"@dim": CONVERTED + KEPT}).sel(N=[16])), tmp_path)
    assert (tmp_path / "report.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with (tmp_path / "report.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
    assert header[:3] == ["'@dim", "N", "method"]
    assert [row[0] for row in rows] == [f"'{label}" for label in CONVERTED] + KEPT
    assert rows[0][1:3] == [16, "'=m"]
    assert spreadsheet_cell("\t=1\r\n") == r"\t=1\r\n"


def test_the_latex_of_a_study(tmp_path):
    ds = study(None, ["my_rule", "mc"])
    ds["status"].loc[{"N": 64, "method": "mc"}] = 0
    ds["status"].loc[{"N": 16, "method": "mc", "replicate": [2, 3]}] = 0
    write_report(ds, tmp_path)
    lines = (tmp_path / "report.tex").read_text("ascii").splitlines()
    assert lines[1:7] == [
        r"\begin{tabular}{lrr}",
        r"\hline",
        r"N & my\_rule & mc \\",
        r"\hline\noalign{\smallskip}",
        r"16 & $(6.2 \pm 1.3) \times 10^{-2}$ & $(2.5 \pm 1.2) \times 10^{-1}$ (2 of 4) \\",
        r"64 & $(1.56 \pm 0.32) \times 10^{-2}$ & -- \\",
    ]


def test_every_special_character_is_escaped():
    assert [escape(label) for label in SPECIAL[:5]] == [
        "{[}a{]}",
        "{*}b",
        r"\_\%\&\#\$\{\}\textbackslash{}\textasciicircum{}\textasciitilde{}"
        r"\textless{}\textgreater{}\textbar{}",
        r"\textbackslash{}input\{x\}",
        r"\'{e} $\pm$ $\sigma$\textsuperscript{2} {[}U+4E2D{]}",
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.filterwarnings("ignore:Glyph")
def test_the_latex_compiles(tmp_path):
    letters = [*range(32, 0x180), *range(0x391, 0x3CA), *range(0x2010, 0x2090)]
    labels = SPECIAL + ["".join(map(chr, letters[i : i + 8])) for i in range(0, len(letters), 8)]
    write_report(swept(methods=SPECIAL[:2], **{"a_$": labels}), tmp_path)
    document = r"\documentclass{article}\begin{document}\input{report}\end{document}"
    (tmp_path / "paper.tex").write_text(document)
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "-draftmode", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
    assert run.returncode == 0, run.stdout[-1000:]
    assert b"Overfull \\vbox" not in run.stdout


def test_a_wrong_x_writes_nothing(tmp_path):
    with pytest.raises(mq.InputError, match="x must be one of"):
        write_files(study(), tmp_path / "out", "time")
    assert not (tmp_path / "out").exists()
