"""Text means the same in an option and in a study file, has limits, and is quoted as typed."""

import math
import shlex
from pathlib import Path

import pytest
from scipy import stats

import medqmc_dask as mq
from tests.cli.files import STUDY, assert_same_bits, payoff, write

INTEGRATE = ("integrate", "model.py:payoff", "--dim", 3, "--n-points", 64, "--method", "mc")
CLUSTER = '[cluster]\nkind = "slurm"\nmemory = "8GB"\nsecurity = false\n'
PSI = 'psi = "exponential(1)"\n'


def names_here():
    return {path.name for path in Path().iterdir()}


@pytest.mark.parametrize("text", ["2^10", "2**10", "1.024e3", "1_024", "01024", "1024.0", "0x400"])
def test_a_count_is_spelt_alike_in_both(medqmc, text):
    expected = mq.integrate(payoff, 3, n_points=1024, method="mc", rng=1024)
    found = medqmc(*INTEGRATE, "--n-points", text, "--seed", text, "--json", code=0)
    assert found.json == expected.to_dict()
    study = STUDY.replace("[31, 64]", f'"{text}"').replace("seed = 1", f'seed = "{text}"')
    medqmc("run", write("study.toml", study), code=0)
    sizes = {"n_points": 1024, "replicates": 3, "rng": 1024}
    expected = mq.run_study(payoff, 3, methods=["median", "mc"], **sizes)
    assert_same_bits(mq.open_results("study.zarr"), expected)


@pytest.mark.parametrize("space", ["\u00a0", "\u2009", "\u202f", "\u3000"])
def test_a_pasted_space_is_a_space(medqmc, space):
    flags = ["--n-points", f"2{space}*{space}32", "--density", f"norm(1,{space}2)", "--seed", 1]
    expected = mq.integrate(payoff, 3, n_points=64, density=stats.norm(1, 2), method="mc", rng=1)
    assert medqmc(*INTEGRATE, *flags, "--json", code=0).json == expected.to_dict()
    # Between digits it may part two numbers or group the digits of one.
    assert "--n-points" in medqmc(*INTEGRATE, "--n-points", f"1{space}024", code=2).err


def test_every_number_of_a_study_may_be_a_formula(medqmc):
    text = """
        integrand = "model.py:payoff"
        dim = "6/2"
        n_points = "2^5 - 1, 2^6"
        replicates = "2^1"
        n_estimates = "2^2 + 1"
        batch_size = "2^4"
        seed = "1e3"
        reference = "exp(3/32)"
        density = { name = "uniform", loc = "-1/2", scale = "2^1" }
        methods = { name = "median", tent = "yes" }
    """
    medqmc("run", write("s.toml", text), code=0)
    expected = mq.run_study(
        payoff,
        3,
        n_points=[31, 64],
        replicates=2,
        n_estimates=5,
        batch_size=16,
        rng=1000,
        reference=math.exp(3 / 32),
        density=stats.uniform(-0.5, 2),
        methods=mq.methods.Median(tent=True),
    )
    assert_same_bits(mq.open_results("s.zarr"), expected)


def test_the_lists_and_tables_of_a_space_take_formulas(medqmc):
    text = """
        kind = "survey"
        n_points = ["2^5 - 1"]
        replicates = 3
        seed = 1
        [space]
        weights = [1, "1/4"]
        order_weights = [1, "factorial(2)^2"]
        psi = { name = "exponential", a = "1/j" }
    """
    medqmc("run", write("s.toml", text), code=0)
    space = mq.Space(mq.PODWeights([1, 4], [1, 0.25]), mq.Psi.exponential([1, 0.5]))
    expected = mq.survey_errors(space, n_points=31, replicates=3, rng=1)
    assert_same_bits(mq.open_results("s.zarr"), expected)


def test_counts_of_jobs_and_workers_take_formulas(medqmc):
    write("s.toml", f'{STUDY}{CLUSTER}jobs = "2^2"\ncores = "4/2"')
    assert medqmc("run", "s.toml", "--dry-run", "--json", code=0).json["cores"] == 8
    found = medqmc("run", "s.toml", "--dry-run", "--workers", "2^4", "--json", code=0)
    assert found.json["cores"] == 16


def test_tolerances_and_the_confidence_take_formulas(medqmc):
    options = "--dim 3 --method mc --atol 2^-5 --rtol 1/50 --confidence 1-2^-3 --seed 1 --json"
    found = medqmc("integrate", "model.py:payoff", *options.split(), code=0)
    aim = {"atol": 1 / 32, "rtol": 0.02, "confidence": 0.875}
    assert found.json == mq.integrate(payoff, 3, method="mc", rng=1, **aim).to_dict()


def test_letter_case_does_not_matter(medqmc):
    options = ("--density", "Laplace(SCALE=SQRT(4))", "--scheduler", "Synchronous", "--seed", 1)
    density = stats.laplace(scale=2)
    expected = mq.integrate(payoff, 3, n_points=64, method="mc", density=density, rng=1)
    assert medqmc(*INTEGRATE, *options, "--json", code=0).json == expected.to_dict()


def test_a_long_seed_is_never_rounded(medqmc):
    seed = str(2**127 + 1)
    assert medqmc(*INTEGRATE, "--seed", seed, "--json", code=0).json["seed"] == seed
    medqmc(*INTEGRATE, "--seed", "2^127 + 1").refused("in digits")


@pytest.mark.parametrize(
    "command",
    [
        "integrate keister --n-points 64 --store URL",
        "integrate keister --n-points 64 --vector URL",
        "integrate keister --n-points 64 --method \"lattice('URL')\"",
        "integrate URL/model.py:payoff --dim 1",
        "cbc --n-points 31 --space keister --out URL",
        "reproduce example1 --quick --out URL",
        "run URL",
        "run study.toml --store URL",
        "merge a.zarr --store URL",
        "status URL",
        "report a.zarr --out URL",
    ],
)
def test_a_url_in_an_option_is_no_path(medqmc, command):
    write("study.toml", STUDY)
    medqmc(*shlex.split(command.replace("URL", "s3://bucket/c.zarr"))).refused("s3://", "local")
    assert names_here() == {"model.py", "study.toml"}


@pytest.mark.parametrize(
    "text",
    [
        STUDY.replace("study.zarr", "URL"),
        STUDY.replace('"mc"', '{ name = "lattice", vector = "URL" }'),
        f'{STUDY}{CLUSTER}cores = 1\nlog_directory = "URL"',
        f'{STUDY}{CLUSTER}cores = 1\nshared_temp_directory = "URL"',
    ],
    ids=["store", "vector", "logs", "keys"],
)
def test_a_url_in_a_study_file_is_no_path(medqmc, text):
    write("study.toml", text.replace("URL", "gs://bucket/c"))
    medqmc("run", "study.toml", "--dry-run").refused("gs://bucket/c", "local")


@pytest.mark.parametrize("name", ["my func test/study.toml", "a dry_run, rng=1/study.toml"])
def test_a_path_is_quoted_as_it_was_typed(medqmc, name):
    medqmc("run", name).refused(f"Can't read {name}:")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("vectorized=False", "true and false, in lower case"),
        ("vectorized = no", "true and false, in lower case"),
        ("batch_size = 2^10  # func size", 'as in batch_size = "2^10".'),
        (r'density = "my\model.py:f"', "single quotes"),
        ("reference = [1, 1/2]", "formulas are in quotes"),
    ],
)
def test_bad_toml_is_quoted_as_it_was_typed(medqmc, line, advice):
    medqmc("run", write("study.toml", f"{STUDY}{line}\n")).refused(f" {line}\n", "line 8", advice)


def space(weights, dim=3):
    return f'kind = "survey"\ndim = {dim}\nn_points = 31\n[space]\n{PSI}weights = "{weights}"'


PAST_A_LIMIT = {
    "factorials": (space("factorial(factorial(factorial(9)))"), "10^1000000000"),
    "exponent": (space("9^9^9^9"), "10^1000000000"),
    "length": (space("1," * 50_001), "100000"),
    "chain": (space("1+" * 3000 + "1"), "200 chained"),
    "signs": (space("-" * 50_000 + "1"), "200 chained"),
    "formula's brackets": (space("(" * 3000 + "1" + ")" * 3000), "32 levels"),
    "steps": (space("+".join(["exp(-j)"] * 100), dim=100_000), "5000000"),
    "dotted key": (STUDY + ".".join(["a"] * 20_000) + " = 1", "32 parts, in line 8"),
    "quoted key": (STUDY + "[" + " . ".join(["'a'"] * 20_000) + "]", "32 parts"),
    "arrays": (STUDY + "a = " + "[" * 3000 + "]" * 3000, "32 levels"),
    "tables": (STUDY + "a = " + "{a = " * 3000 + "1" + "}" * 3000, "32 levels"),
    "keys in tables": (STUDY + "a = " + "{a.a.a.a = " * 30 + "1" + "}" * 30, "32 levels"),
    "digits": (STUDY + "batch_size = " + "9" * 5000, "3000 digits"),
    "hexadecimal": (STUDY + "batch_size = 0x" + "f" * 5000, "3000 digits"),
    "values": (STUDY + "reference = [" + "1," * 500_001 + "]", "500000"),
    "keys": ("".join(f"[a{i}]\n" for i in range(50_001)), "50000"),
    "methods": (STUDY.replace('"mc"', '"mc",' * 1000), "1000 methods"),
}


@pytest.mark.parametrize("case", PAST_A_LIMIT)
def test_a_study_file_past_a_limit_is_refused(medqmc, case):
    text, limit = PAST_A_LIMIT[case]
    found = medqmc("run", write("study.toml", text))
    found.refused("limit of", limit)
    assert len(found.err) < 400


@pytest.mark.parametrize(
    "value",
    ["[" * 3000 + "]" * 3000, "{a=" * 3000, "(" * 3000, "-" * 3000 + "1", "0x" + "f" * 5000],
    ids=["lists", "tables", "tuples", "signs", "digits"],
)
def test_a_parameter_past_a_limit_is_refused(medqmc, value):
    medqmc(*INTEGRATE, "-p", f"scale={value}").refused("The parameter scale", "limit of")


def test_brackets_and_dots_in_text_and_comments_count_for_nothing(medqmc):
    odd = "[" * 40 + ".a" * 40
    text = STUDY.replace("study.zarr", odd) + f"# {odd}\n[methods]\n'{odd}' = '''mc'''"
    write("s.toml", text.replace('methods = ["median", "mc"]', ""))
    assert medqmc("run", "s.toml", "--dry-run", "--json", code=0).json["store"] == odd


@pytest.mark.parametrize("old", ["seed", "median", "model.py", "model.py:payoff"])
def test_a_long_unknown_name_gets_a_short_message(medqmc, old):
    found = medqmc("run", write("s.toml", STUDY.replace(old, "ab" * 100_000)))
    found.refused("abab")
    assert len(found.err) < 500


@pytest.mark.parametrize("value", ["1.10", "true", "2024-01-01"])
def test_a_version_that_toml_would_respell_needs_quotes(medqmc, value):
    medqmc("run", write("s.toml", f"{STUDY}version = {value}")).refused("version must be text")


@pytest.mark.parametrize(
    ("option", "text", "advice"),
    [
        ("--rtol", "1%", "0.01"),
        ("--n-points", "1k", "no unit"),
        ("--n-points", "1 000", "1000"),
        ("--atol", "2pi", "2*pi"),
        ("--density", "t(5 2)", "as a density"),
        ("--rtol", "exp(-3", "brackets and quotes"),
        ("--method", "lattice('z.txt)", "brackets and quotes"),
    ],
)
def test_unreadable_text_is_refused_with_its_own_cause(medqmc, option, text, advice):
    outcome = medqmc(*INTEGRATE, option, text)
    outcome.refused(advice)
    assert ("brackets" in outcome.err) == ("brackets" in advice)
