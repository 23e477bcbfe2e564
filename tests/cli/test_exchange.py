"""``medqmc design`` and ``medqmc estimate``: files as people save them give the clean answer."""

import csv
import io
import random
from itertools import cycle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import medqmc_dask as mq
from medqmc_dask._cli.exchange.points import PointsTable

STUDY = "dim = 2\nn_points = 31\nn_estimates = 5\nseed = 1\n"


def model(y):
    """Thousands, with two decimals and either sign."""
    return np.round(3000 * np.sin(y[:, 0] + 1) + 500 * y[:, 1], 2)


def read(path):
    return list(csv.reader(io.StringIO(Path(path).read_text("utf-8-sig"))))


def results_of(medqmc, study=STUDY, *options):
    """Rows of an id, the inputs and the model's value, below a header."""
    Path("study.toml").write_text(study)
    medqmc("design", "study.toml", "--out", "points.csv", "--force", *options, code=0)
    header, *rows = read("points.csv")
    values = model(np.array([row[1:] for row in rows], float)).tolist()
    return [[*header, "stress"], *([*row, repr(x)] for row, x in zip(rows, values, strict=True))]


@pytest.fixture
def rows(medqmc):
    return results_of(medqmc)


@pytest.fixture
def estimate(medqmc):
    def run(content, *options):
        content = saved(content) if isinstance(content, list) else content
        Path("results.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return medqmc("estimate", "study.toml", "results.csv", "--json", *options)

    return run


def expected(func=model, **options):
    return mq.integrate(func, 2, n_points=31, n_estimates=5, method="median", rng=1, **options)


def saved(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return text.getvalue()


def with_numbers(rows, spell):
    return [rows[0], *([row[0], *(spell(float(x)) for x in row[1:])] for row in rows[1:])]


def german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def bare(rows):
    return [[row[0], row[-1]] for row in rows]


def with_column(rows, name, cell):
    return [[*rows[0], name], *([*row, cell] for row in rows[1:])]


def with_cell(rows, cell):
    return [*rows[:8], [*rows[8][:-1], cell], *rows[9:]]


VARIANTS = {
    "clean": lambda r: r,
    "no inputs": bare,
    "no header": lambda r: bare(r)[1:],
    "shuffled": lambda r: [r[0], *random.Random(1).sample(r[1:], len(r) - 1)],
    "ids last": lambda r: [row[::-1] for row in r],
    "semicolons": lambda r: saved(r, delimiter=";"),
    "tabs": lambda r: saved(r, delimiter="\t"),
    "aligned": lambda r: "# " + "".join(f"{a:>14} {b:>14}\n" for a, b in bare(r)),
    "spaces after commas": lambda r: saved(r).replace(",", ", "),
    "decimal commas": lambda r: saved(r, delimiter=";").replace(".", ","),
    "quoted decimal commas": lambda r: [[x.replace(".", ",") for x in row] for row in r],
    "german": lambda r: "sep=;\n" + saved(with_numbers(r, german), delimiter=";"),
    "grouped": lambda r: with_numbers(r, "{:,.2f}".format),
    "french": lambda r: with_numbers(r, lambda x: german(x).replace(".", "\u202f")),
    "accounting": lambda r: with_numbers(r, lambda x: f"(${-x:,.2f})" if x < 0 else f"${x:,.2f}"),
    "fortran": lambda r: with_numbers(r, lambda x: f"{x:.8E}".replace("E", "D")),
    "minus signs": lambda r: with_numbers(r, lambda x: repr(x).replace("-", "−")),
    "title and units": lambda r: [["Beam, run 3", "", ""], [], r[0], ["", "m", "m", "kPa"], *r[1:]],
    "blank rows": lambda r: [x for row in r for x in (row, [], [""] * 4)] + [["Checked by Jo"]],
    "joined files": lambda r: [*r[:50], r[0], *r[50:]],
    "trailing commas": lambda r: [[*row, "", ""] for row in r],
    "excel": lambda r: saved(r, lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16": lambda r: saved(r, delimiter="\t", lineterminator="\r\n").encode("utf-16"),
    "code page": lambda r: saved(with_column(r, "Prüfer", "Jürgen")).encode("cp1252"),
    "french code page": lambda r: saved(
        with_numbers(r, lambda x: german(x).replace(".", "\xa0") + "\xa0€"), delimiter=";"
    ).encode("cp1252"),
    "swiss code page": lambda r: saved(
        with_numbers(r, lambda x: f"{x:,.2f}".replace(",", "’")), delimiter=";"
    ).encode("cp1252"),
    "spaces at the ends": lambda r: saved(r, delimiter=" ").replace("\n", "  \n", 9),
    "units in brackets": lambda r: [["id", "y0 [kN]", "Y1 (kN/mm)", "stress [Pa]"], *r[1:]],
    "units as words": lambda r: [["id", "y0_kN", "y1 in m", "y0 stress"], *r[1:]],
    "upper case": lambda r: saved(r).upper(),
    "quoted": lambda r: saved(r, quoting=csv.QUOTE_ALL),
    "notes": lambda r: with_column(r, "notes", 'ok; "twice",\nsee log'),
    "pandas' index": lambda r: [["", *r[0]], *([i, *row] for i, row in enumerate(r[1:]))],
    "a usual name": lambda r: with_column([[*r[0][:-1], "Value"], *r[1:]], "seconds", "1.5"),
}


@pytest.mark.parametrize("change", VARIANTS.values(), ids=VARIANTS)
def test_a_variant_gives_the_answer_of_integrate(change, rows, estimate):
    outcome = estimate(change(rows))
    assert outcome.code == 0, outcome.err
    assert "Warning" not in outcome.err
    np.testing.assert_equal(
        {x: outcome.json[x] for x in expected().to_dict()}, expected().to_dict()
    )


FAULTS = {
    "missing": (lambda r: r[:8] + r[9:], "missing: {id}."),
    "cut off": (lambda r: r[:8], "and 143 more"),
    "doubled": (lambda r: [*r, r[8]], "more than once: {id} (lines 9, 157)"),
    "foreign": (lambda r: [*r, ["bcdfghjk-007", "", "", ""]], "'bcdfghjk-007' in line 157"),
    "foreign first": (lambda r: [r[0], ["extra", 0, 0, 1], *r[1:]], "'extra' in line 2"),
    "past the end": (lambda r: [*r, [r[1][0][:-3] + "155", 0, 0, 1]], "-155' in line 157"),
    "totals": (lambda r: [*r, ["", "", "", "12.5"]], "foreign to this design: '' in line 157"),
    "empty cell": (lambda r: with_cell(r, ""), "{id} in line 9 (empty)"),
    "error cell": (lambda r: with_cell(r, "#N/A"), "{id} in line 9 ('#N/A')"),
    "infinity": (lambda r: with_cell(r, "inf"), "{id} in line 9 ('inf')"),
    "a unit": (lambda r: with_cell(r, "12 kN"), "can't be read as numbers: {id} in line 9"),
    "too wide": (lambda r: with_cell(r, "####"), "can't be read as numbers: {id} in line 9"),
    "ambiguous": (lambda r: with_cell(r, "1,234"), "'1,234' in line 9, where the comma may"),
    "both marks": (lambda r: with_cell(r, "1,5"), "a decimal comma, '1,5' in line 9"),
    "split": (lambda r: saved(bare(r)).replace(".", ","), "line 2 has more cells"),
    "split before notes": (
        lambda r: saved(with_column(bare(r), "notes", "")).replace(".", ","),
        "line 2 has more cells",
    ),
    "spaces and an empty cell": (
        lambda r: saved(with_column(with_cell(r, ""), "steps", 500), delimiter=" "),
        "line 9 ({id}) has 4 cells, but the header has 5",
    ),
    "spaces in a name": (
        lambda r: saved(r, delimiter=" ").replace("y0", "first input"),
        "has 4 cells, but the header has 5",
    ),
    "another code page": (
        lambda r: saved(with_cell(r, "1\xa0321.5")).encode("mac_roman"),
        "Save it as CSV UTF-8",
    ),
    "open quote": (lambda r: saved(r).replace(r[8][0], f'"{r[8][0]}'), "line 9: a cell runs on"),
    "no ids": (lambda r: [row[1:] for row in r], "no row has an id"),
    "no results": (lambda r: [row[:-1] for row in r], "no column holds results"),
    "no names": (lambda r: r[1:], "Choose with --column"),
    "one name twice": (lambda r: with_column(r, "stress", "1"), "two columns are called"),
    "another header": (lambda r: [*r[:9], ["id", "stress", "y0", "y1"], *r[9:]], "second header"),
    "empty": (lambda r: "", "no row has an id"),
    "workbook": (lambda r: b"PK\3\4\0\0 and so on", "not a text file"),
}


@pytest.mark.parametrize(("change", "words"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_named(change, words, rows, estimate):
    estimate(change(rows)).refused("results.csv", words.format(id=rows[8][0]))


@pytest.mark.parametrize(("mark", "other"), [(",", "point"), (".", "comma")])
def test_thousands_or_decimals_are_never_guessed(mark, other, rows, estimate):
    def whole(y):
        return np.round(5000 + model(y) / 2)

    values = whole(np.array([row[1:3] for row in rows[1:]], float))
    cells = [f"{x:,.0f}".replace(",", mark) for x in values]
    text = saved(
        [["id", "cost"], *zip([x[0] for x in rows[1:]], cells, strict=True)], delimiter=";"
    )
    estimate(text).refused("may mark decimals or thousands", "--decimal")
    assert estimate(text, "--decimal", other).json["estimate"] == expected(whole).estimate
    small = estimate(text, "--decimal", mark).json["estimate"]
    assert small == pytest.approx(expected(whole).estimate / 1000)


def test_several_results(rows, estimate):
    rows = [[*rows[0], "Tilt"], *([*row, row[1]] for row in rows[1:])]
    both = expected(lambda y: {"stress": model(y), "Tilt": y[:, 0]}).to_dict()
    assert estimate(rows).json == both | {"columns": ["stress", "Tilt"], "n_failed": 0}
    assert estimate(rows, "--column", "STRESS").json["estimate"] == expected().estimate
    estimate(rows, "--column", "tlit").refused("Did you mean 'Tilt'?")


@pytest.mark.parametrize("policy", ["omit", -100])
def test_failed_runs_are_named_and_handled_as_in_integrate(policy, rows, estimate, recwarn):
    failed = [row for row in rows[1:] if float(row[1]) > 1.5]
    for row, cell in zip(failed, cycle(["", "#N/A", "NaN", "diverged", "Err:502"])):
        row[-1] = cell
    outcome = estimate(rows, "--on-failure", policy)
    alike = expected(lambda y: np.where(y[:, 0] > 1.5, np.nan, model(y)), on_failure=policy)
    assert (outcome.json["estimate"], outcome.json["error"]) == (alike.estimate, alike.error)
    assert outcome.json["n_failed"] == len(failed) > 5
    assert failed[0][0] in outcome.err
    assert ("conditional on success" in outcome.err) == (policy == "omit") == bool(recwarn)
    estimate(rows[:-1], "--on-failure", policy).refused("missing")
    estimate(with_cell(rows, "about 1.5"), "--on-failure", policy).refused("can't be read")


def test_the_study_file_gives_the_default_for_failures(rows, estimate):
    Path("study.toml").write_text(STUDY + "on_failure = -100")
    failed = with_cell(rows, "")
    for options, cell in [((), "-100"), (("--on-failure", 0), "0")]:
        alike = estimate(with_cell(rows, cell)).json["estimate"]
        assert estimate(failed, *options).json["estimate"] == alike
    estimate(failed, "--on-failure", "raise").refused("no usable number")


def test_a_dash_is_zero_only_beside_a_currency(rows, estimate):
    zero = estimate(with_cell(rows, "0")).json
    for cell in (" $-   ", " -   €", "£ –"):
        assert estimate(with_cell(rows, cell), "--on-failure", "omit").json == zero
    dash = with_cell(rows, " -   ")
    for policy in ("raise", "omit", 7):
        estimate(dash, "--on-failure", policy).refused("has a dash", rows[8][0])
    assert estimate(dash, "--on-failure", 0).json["estimate"] == zero["estimate"]


@pytest.mark.parametrize(
    ("header", "spell", "options", "is_doubted"),
    [
        ("value,note", lambda x: f"{x:.2f}".replace(".", ","), [], True),
        ("value,note", lambda x: german(5000 + x / 9), [], True),
        ("value,note", "${:,.2f}".format, [], True),
        ("value,note", "{:,.0f}".format, ["--decimal", "point"], True),
        ("value,steps,note", "{:,.2f},17".format, [], True),
        ("cost,value,note", "{:,.2f},1.5".format, [], True),
        ("stress,note", lambda x: f"{x:.2f}".replace(".", ","), [], True),
        ("count,steps", "{:.0f},17".format, [], False),
        ("value,steps", "{:.0f},17".format, ["--decimal", "point"], False),
        ("value,seconds", "{:.0f},1.5".format, [], False),
        ("value,steps", lambda x: f"{round(x / 100, 1):g},500", [], False),
    ],
)
def test_a_comma_that_may_split_a_number(header, spell, options, is_doubted, rows, estimate):
    lines = [f"id,{header}", *(f"{row[0]},{spell(float(row[-1]))}" for row in rows[1:])]
    outcome = estimate("\n".join(lines).replace("$-", "-$"), *options)
    assert outcome.code == 0, outcome.err
    assert ("is read as two cells" in outcome.err) == is_doubted


def test_an_input_with_a_unit_and_other_values_gives_a_warning(rows, estimate):
    rows = [["id", "y0 [kN]", "y1", "stress"], *([x[0], "7.5", *x[2:]] for x in rows[1:])]
    assert "y0 [kN] is 7.5, but the design has y0 =" in estimate(rows, "--column", "stress").err
    assert "the design has" not in estimate(rows, "--column", "y0 [kN]").err


def test_inputs_that_belong_to_other_rows_give_a_warning(rows, estimate):
    rows[1:] = ([a[0], *b[1:]] for a, b in zip(rows[1:], rows[:0:-1], strict=True))
    assert "sorted without the others" in estimate(rows).err


@pytest.mark.parametrize(
    "other",
    [
        STUDY.replace("seed = 1", "seed = 2"),
        STUDY.replace("31", "37"),
        STUDY.replace("31", "5").replace("n_estimates = 5", "n_estimates = 31"),
        STUDY.replace("dim = 2", "dim = 3"),
        STUDY + 'density = "norm(0, 1.0000001)"',
        STUDY + 'methods = "median(tent=true)"',
        STUDY + 'methods = "median(screen=true)"',
        STUDY + 'methods = "sobol"',
    ],
)
def test_results_of_another_design_are_refused(other, rows, estimate):
    Path("study.toml").write_text(other)
    estimate(bare(rows)).refused("of another design")


def test_a_cell_of_a_study_is_chosen(medqmc, estimate):
    study = STUDY.replace("31", "[31, 61]") + 'replicates = 3\nintegrand = "absent.py:f"\n'
    study += '[methods]\nplain = "mc"\nfolded = "median(tent=true)"'
    options = ["--n-points", 61, "--method", "Folded", "--replicate", 2]
    rows = results_of(medqmc, study, *options)
    methods = {"folded": mq.methods.Median(tent=True)}
    ds = mq.run_study(model, 2, n_points=61, methods=methods, n_estimates=5, replicates=3, rng=1)
    assert estimate(rows, *options).json["estimate"] == ds["estimate"].values[0, 0, 2]
    estimate(rows, *options[2:]).refused("--n-points 31")
    estimate(rows, *options[:2]).refused("--method plain")
    estimate(rows, *options[:4]).refused("of another design", "replicate 0 of 3")


NAMED = """n_points = 31
seed = 1
[density]
id = "poisson(3)"
"Größe" = "gumbel_r(5)"
"σ x" = { name = "BrownianMotion", times = [1, 2] }
"""


@pytest.mark.parametrize(("spell", "encoding"), [(str.upper, "utf-8"), (str, "cp1252")])
def test_named_inputs(spell, encoding, medqmc, estimate):
    Path("study.toml").write_text(NAMED, "utf-8")
    medqmc("design", "study.toml", "--out", "points.csv", code=0)
    header, *rows = read("points.csv")
    table = [[*header, "τ x"], *([*x, int(x[1]) * float(x[2]) + float(x[4])] for x in rows)]
    content = spell(saved(table)).encode(encoding, "replace")
    laws = {"n": stats.poisson(3), "g": stats.gumbel_r(5), "w": mq.inputs.BrownianMotion([1, 2])}
    options = {"density": laws, "n_points": 31, "method": "median", "rng": 1}
    alike = mq.integrate(lambda x: x["n"] * x["g"] + x["w"][:, 1], **options)
    assert estimate(content).json["estimate"] == alike.estimate
    for change in [("poisson(3)", "poisson(3.000001)"), ("[1, 2]", "[1, 2.000001]"), ("Gr", "gr")]:
        Path("study.toml").write_text(NAMED.replace(*change), "utf-8")
        estimate(content).refused("of another design")


def test_without_a_seed_both_commands_agree(medqmc, estimate):
    outcome = estimate(results_of(medqmc, STUDY.replace("seed = 1", "")), "--confidence", 0.5)
    assert (outcome.json["seed"], outcome.json["confidence"]) == ("0", 0.5)
    assert "has no seed" in outcome.err


def test_an_integrand_gives_its_dimension_and_space(medqmc):
    Path("study.toml").write_text('integrand = "asian_option"\nn_points = 31\nmethods = "cbc"')
    record = medqmc("design", "study.toml", "--out", "points.csv", "--json", code=0).json
    problem = mq.problems.AsianOption()
    d = mq.design(problem.dim, n_points=31, method=mq.methods.CBC(problem.space), rng=0)
    points = np.array([row[1:] for row in read("points.csv")[1:]], float)
    np.testing.assert_array_equal(points, d.points)
    assert record["rows"] == len(points)


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (STUDY + 'methods = "auto"', "has no design"),
        ("n_points = 31", "dim is missing. Try dim = 16."),
        ('dim = 1000\nn_points = "2^30"', "past the limit"),
        ('kind = "survey"\nn_points = 31', "A survey has no points"),
        (STUDY + "sead = 1", "Did you mean 'seed'?"),
    ],
)
def test_a_study_without_a_design(study, words, medqmc):
    Path("study.toml").write_text(study)
    medqmc("design", "study.toml", "--out", "points.csv").refused("study.toml", words)
    assert not Path("points.csv").exists()


def test_an_existing_file_is_kept(rows, medqmc):
    medqmc("design", "study.toml", "--out", "points.csv", code=0)
    Path("points.csv").write_text(saved(rows))
    medqmc("design", "study.toml", "--out", "points.csv").refused("is kept", "--force")
    assert read("points.csv") == rows
    for out in (".", "absent/points.csv", "study.toml/points.csv"):
        medqmc("design", "study.toml", "--out", out).refused("Can't write")
    assert not list(Path().glob(".*partial"))


def test_names_stay_text(tmp_path):
    names = ["=cmd()", "1/3", "id", "a;=b", "Größe, m"]
    density = dict.fromkeys(names, stats.poisson(3))
    density["w"] = {7: mq.inputs.BrownianMotion([1, 2])}
    table = PointsTable.of(mq.design(density=density, n_points=31))
    table.write(tmp_path / "points.csv", force=False)
    header, first, *_ = read(tmp_path / "points.csv")
    assert header == ["row_id", "'=cmd()", "'1/3", "id", "a;'=b", "Größe, m", "w.7[0]", "w.7[1]"]
    assert (tmp_path / "points.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert first[1].isdigit()
