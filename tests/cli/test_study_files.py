import math
import re
import tomllib
from pathlib import Path

import pytest
from scipy import stats

import medqmc_dask as mq
from tests.cli.files import MODEL, ROOT, STUDY, assert_same_bits, payoff, write

SIZES = {"n_points": [31, 64], "replicates": 3, "rng": 1}
SPACE = '[space]\nweights = "1/j**2"\npsi = "exponential(1/16)"\n'
SURVEY = f'kind = "Survey"\ndim = 3\nn_points = [31, 64]\nreplicates = 3\nseed = 1\n{SPACE}'


@pytest.fixture(scope="module")
def expected():
    return mq.run_study(payoff, 3, methods=["median", "mc"], **SIZES)


@pytest.fixture(scope="module")
def space():
    return mq.Space([1, 1 / 4, 1 / 9], mq.Psi.exponential(1 / 16))


@pytest.mark.parametrize(
    "content",
    [
        STUDY.encode(),
        STUDY.replace("\n", "\r\n").encode("utf-8-sig"),
        f"# étude\n{STUDY}".replace("\n", "\r\n").encode("utf-16"),
        STUDY.encode("utf-16-be"),
        f"# étude\n{STUDY}".encode("cp1252"),
        STUDY.replace("n_points", "N-Points").replace("seed", "SEED").replace("mc", "MC").encode(),
        STUDY.replace("= 3", "= 3.0").replace("seed = 1", 'seed = "1"').encode(),
    ],
    ids=["clean", "bom-crlf", "utf16", "utf16-unmarked", "cp1252", "case", "numbers"],
)
def test_a_file_runs_however_it_was_saved_and_from_anywhere(medqmc, expected, content):
    folder = write("mes études/l'été 100%/model.py", MODEL).parent
    Path("model.py").unlink()
    (folder / "a study.toml").write_bytes(content)
    found = medqmc("run", folder / "a study.toml", "--json", code=0)
    assert found.json["cells"] == {"total": 12, "done": 12, "failed": 0}
    assert_same_bits(mq.open_results(folder / "study.zarr"), expected)


def test_a_study_of_logarithms_is_reported_where_estimates_are_minus_infinity(medqmc):
    write("tail.py", "import numpy as np\nf = lambda y: np.where(y[:, 0] > 2.2, -1e5, -np.inf)")
    lines = ['integrand = "tail.py:f"', "dim = 1", "n_points = [7, 1021]", "seed = 1"]
    write("tail.toml", "\n".join([*lines, "log = true", 'reference = "sobol"']))
    (record,) = medqmc("run", "tail.toml", "--json", code=0).json["results"]
    assert record["reference"] + 1e5 == pytest.approx(stats.norm.logsf(2.2), abs=1e-3)
    assert record["methods"][0]["mae"] == [None, pytest.approx(0.02, abs=0.02)]
    medqmc("report", "tail.zarr", "--out", "report", code=0)


def test_every_key_of_a_study_reaches_the_library(medqmc, space):
    write("sub/point.py", "import math\ndef f(x, c): return c * math.exp(x.sum() / 4)")
    mq.write_vector("sub/z 1.txt", [1, 19, 27], 64)
    text = f"""
        integrand = "point.py:f"
        dim = 3
        n_points = 64
        replicates = 2
        n_estimates = 3
        density = ["normal", {{ name = "uniform", loc = -1, scale = 2 }}, "norm(0, 1/2)"]
        reference = 2.5
        vectorized = false
        batch_size = 16
        seed = 7
        [parameters]
        c = 2
        [methods]
        Folded = {{ name = "median", tent = true }}
        given = {{ name = "lattice", vector = "z 1.txt" }}
        built = "cbc"
        {SPACE}density = "normal"
    """
    medqmc("run", write("sub/full.toml", text), code=0)
    methods = {
        "Folded": mq.methods.Median(tent=True),
        "given": mq.methods.Lattice([1, 19, 27]),
        "built": mq.methods.CBC(space),
    }
    expected = mq.run_study(
        lambda x: 2 * math.exp(x.sum() / 4),
        3,
        n_points=[64],
        methods=methods,
        replicates=2,
        n_estimates=3,
        density=[stats.norm(), stats.uniform(-1, 2), stats.norm(0, 0.5)],
        reference=2.5,
        vectorized=False,
        batch_size=16,
        rng=7,
    )
    assert_same_bits(mq.open_results("sub/full.zarr"), expected)


def test_a_survey(medqmc, space):
    assert "log2" in medqmc("run", write("survey.toml", SURVEY), code=0).out
    assert_same_bits(mq.open_results("survey.zarr"), mq.survey_errors(space, **SIZES))
    assert medqmc("status", "survey.zarr", "--json", code=0).json["state"] == "finished"
    for i in range(4):  # More shards than replicates
        medqmc("run", "survey.toml", "--shard", f"{i}/4", code=0)
    medqmc("merge", *Path().glob("survey.shard-*"), "--store", "all.zarr", code=0)
    assert_same_bits(mq.open_results("all.zarr"), mq.open_results("survey.zarr"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (STUDY.replace("replicates", "replicas"), "Did you mean 'replicates'?"),
        (STUDY.replace("n_points", "npoints"), "Did you mean 'n_points'?"),
        (STUDY.replace("seed", "rng"), "'rng' is not a key of a study file. Did you mean 'seed'?"),
        (STUDY + "[clustre]", "Did you mean 'cluster'?"),
        (STUDY + '[cluster]\nkind = "slurm"\nmemroy = "2GB"', "Did you mean 'memory'?"),
        (STUDY + '[cluster]\nkind = "slrum"', "Did you mean 'slurm'?"),
        (STUDY + '[cluster]\nkind = "slurm"\nreference = 1', "Move it above"),
        (STUDY + "[cluster]\njobs = 2", 'Add kind = "slurm"'),
        (STUDY + 'cluster = "slurm"', "must be a table"),
        (STUDY + "[parameters]\nscael = 2", "Did you mean 'scale'?"),
        (STUDY + '[parameters]\nscale = "2"', "Try scale = 1.0, without quotes"),
        (STUDY + "[parameters]\nreference = 1", "move it above"),
        (STUDY + SPACE.replace("weights", "wieghts"), "Did you mean 'weights'?"),
        (STUDY + "Dim = 4", "given twice"),
        (STUDY + "n_estimates = 4", "Try n_estimates = 5."),
        (STUDY + 'vectorized = "maybe"', "vectorized"),
        (STUDY + 'reference = "exact"', "reference"),
        (STUDY.replace("dim = 3", "dim = true"), "dim must be a whole number"),
        (STUDY.replace("dim = 3", ""), "dim"),
        (STUDY.replace("64", "6.4"), "n_points[1]"),
        (STUDY.replace("64", "1"), "at least 2"),
        (STUDY.replace('"mc"', '"cbc"'), "Add [space]"),
        (STUDY.replace('"mc"', '"median(tent=true)"'), "under [methods]"),
        (STUDY.replace('"mc"', '"lattice([1, 2.5, 3])"'), 'Try "lattice([1, 3])"'),
        (STUDY.replace("seed = 1", "seed = -1"), "seed must be a non-negative integer, got -1"),
        (STUDY + f'density = {{ name = "t", df = {10**400} }}', "takes one number each"),
        (STUDY + 'density = ["t(3)", "t(4)"]', "one for each coordinate."),
        (STUDY + SPACE + "order_weights = []", "order_weights = [1, 2, 6]"),
        (STUDY + SPACE.replace('"1/j**2"', "{ a = 1 }"), 'space = "model.py:space"'),
        (STUDY.replace('"mc"', "3"), "as a method"),
        (STUDY.replace('"mc"', "{ tent = true }"), "needs a name"),
        (STUDY.replace('"study.zarr"', "study.zarr"), "line 7"),
        (STUDY.replace('"study.zarr"', "“study.zarr”"), "U+201C"),
        (STUDY.replace("study.zarr", r"runs\new.zarr"), "single quotes"),
        (STUDY.replace("study.zarr", r"runs\study.zarr"), "single quotes"),
        (STUDY + "vectorized = True", "lower case"),
        ("", "integrand is missing"),
        ('kind = "survy"', "Did you mean 'survey'?"),
        ('methods = "mc"\n' + SURVEY, 'Only kind = "study"'),
        (SURVEY.replace(SPACE, ""), "needs a space"),
        (SURVEY + "dim = 4", "dim = 4"),
    ],
)
def test_a_fault_is_named_before_anything_is_written(medqmc, text, words):
    medqmc("run", write("study.toml", text)).refused("study.toml: ", words)
    assert {path.name for path in Path().iterdir()} == {"model.py", "study.toml"}


def test_a_path_in_a_legacy_code_page_is_not_guessed(medqmc):
    Path("study.toml").write_bytes(STUDY.replace("study.zarr", "étude.zarr").encode("cp1252"))
    medqmc("run", "study.toml").refused("line 7", "UTF-8")


def test_a_missing_file_is_bad_input(medqmc):
    medqmc("run", "absent.toml").refused("absent.toml")


def examples():
    for page in ("command-line", "clusters"):
        text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
        for i, block in enumerate(re.findall(r"```toml\n(.*?)```", text, re.S)):
            yield pytest.param(block, id=f"{page}-{i}")
    for file in sorted(ROOT.glob("cluster/*.toml")):
        yield pytest.param(file.read_text(encoding="utf-8"), id=file.name)


@pytest.mark.parametrize("text", list(examples()))
def test_the_examples_are_valid(medqmc, text):
    write("model.py", (ROOT / "cluster/model.py").read_text(encoding="utf-8"))
    mq.write_vector("z.txt", [1] * 16, 64)
    if not {"n_points", "kind"} & tomllib.loads(text).keys():  # A fragment
        text = f'integrand = "model.py:payoff"\ndim = 16\nn_points = 64\n{text}'
    record = medqmc("run", write("s.toml", text), "--dry-run", "--json", code=0).json
    assert record.get("cells", record.get("most_evaluations")) > 0
