"""What the integrand receives for ``-p NAME=VALUE``, and for the same under ``[parameters]``."""

import json
from pathlib import Path

import pytest

import medqmc_dask as mq
from tests.cli.files import write

FIXED = ("--dim", 1, "--n-points", 8, "--method", "mc", "--seed", 1, "--json")
STUDY = 'integrand = "own.py:f"\ndim = 1\nn_points = 8\nreplicates = 1\nmethods = "mc"\n'
FUNCTION = """
from pathlib import Path
from typing import Literal, Optional

def f(y, {signature}):
    Path("got.txt").write_text(repr({value}))
    return y[:, 0]
"""


def define(signature, more=""):
    value = "keywords.popitem()[1]" if signature == "**keywords" else "x"
    write("own.py", FUNCTION.format(signature=signature, value=value) + more)


def as_option(medqmc, text):
    return medqmc("integrate", "own.py:f", *FIXED, "-p", f"x={text}")


def in_file(medqmc, text):
    return medqmc("run", write("s.toml", f"{STUDY}[parameters]\nx = {json.dumps(text)}"))


def received(outcome):
    assert outcome.code == 0, outcome.err
    return Path("got.txt").read_text()


both_ways = pytest.mark.parametrize("give", [as_option, in_file])


@both_ways
@pytest.mark.parametrize(
    ("signature", "text", "value"),
    [
        ("x=True", "FALSE", False),
        ("x=True", "no", False),
        ("x=True", "Off", False),
        ("x=False", "yes", True),
        ("x: bool", "N", False),
        ("x: 'bool | None' = None", "no", False),
        ("x", "FALSE", False),
        ("x=1", "FALSE", False),
        ("**keywords", "FALSE", False),
        ("x=1.0", "2^3", 8),
        ("x=1.0", "1/2", 0.5),
        ("x=1.0", "1_000", 1000),
        ("x: Optional[float] = None", "exp(0) / 4", 0.25),
        ("x", "2^3", 8),
        ("**keywords", "2**3", 8),
        ("x=(1.0, 2.0)", "1/4, 2^3", [0.25, 8]),
        ("x=(1.0, 2.0)", "1,5", [1, 5]),
        ("x=1.0", "none", None),
        ("x=None", "null", None),
        # These take text.
        ("x='se'", "no", "no"),
        ("x='se'", "none", "none"),
        ("x='1/3'", "1/2", "1/2"),
        ("x='1/3'", "2^3", "2^3"),
        ("x: str", "FALSE", "FALSE"),
        ("x: str", "1e2", "1e2"),
        ("x: Literal['on', 'off']", "off", "off"),
        ("x='1'", "2", "2"),
        ("x='1.0'", "1.10", "1.10"),
        ("x='01'", "12", "12"),
        ("x='2024-01-01'", "2025-03-01", "2025-03-01"),
        ("x='1,2'", "3,4", "3,4"),
        ("x='1,2'", "3", "3"),
        ("x='true'", "false", "false"),
        ("x=10", "auto", "auto"),
        ("x", "call", "call"),
        ("x", r"my\data", r"my\data"),
    ],
)
def test_text_is_read_as_what_the_parameter_takes(medqmc, give, signature, text, value):
    define(signature)
    outcome = give(medqmc, text)
    assert received(outcome) == repr(value)
    assert "The parameter" not in outcome.err


@both_ways
@pytest.mark.parametrize(
    ("signature", "text", "words"),
    [
        ("x=True", "flase", "true or false"),
        ("x: bool", "", "true or false"),
        ("x", "no", "Write false"),
        ("x=0", "off", "Write false"),
        ("**keywords", "off", "annotate it with str"),
        ("x=1.0", "5%", "must be a number"),
        ("x=1.0", "0,05", "must be a number"),
        ("x=1.0", "10^400", "1e308"),
        ("x=1.0", "1,000", "comma"),
        ("x: float", "1,5", "1.5"),
        ("x: float", "high", "must be a number"),
    ],
)
def test_what_the_parameter_cannot_take_is_refused(medqmc, give, signature, text, words):
    define(signature)
    give(medqmc, text).refused("The parameter x", words)


@both_ways
@pytest.mark.parametrize(
    ("signature", "text", "more", "warns"),
    [
        ("x", "1/2", "", True),
        ("x=None", "n", "", True),
        ("x=None", "F", "", True),
        ("x=0", "N", "", True),
        ("x", "no", "RATES = {'no': 1, 'se': 2}", True),
        ("x=None", "none", "KINDS = ['none', 'sum']", True),
        ("x=False", "l2", "NORMS = ['l2']", False),
    ],
)
def test_text_that_the_code_may_want_reaches_it(medqmc, give, signature, text, more, warns):
    define(signature, more)
    outcome = give(medqmc, text)
    assert received(outcome) == repr(text)
    assert (f"x is read as the text {text!r}" in outcome.err) == warns


def as_toml(medqmc, text):
    return medqmc("run", write("s.toml", f"{STUDY}[parameters]\nx = {text}"))


@pytest.mark.parametrize("give", [as_option, as_toml])
@pytest.mark.parametrize(
    ("signature", "text", "value"),
    [
        ("x='auto'", "10", 10),
        ("x='1'", "true", True),
        ("x: int | str = '1'", "2", 2),
        ("x: int", "1e3", 1000),
        ("x: 'int | None' = None", "4.0", 4),
        ("x: Optional[int] = 4", "1e18", 10**18),
        ("x: list[int]", "[1e3, 2]", [1000, 2]),
        # An int could overflow or be refused as a base, or it would have other digits.
        ("x=1", "1e3", 1000.0),
        ("x: int | float = 1", "1e3", 1000.0),
        ("x: int | list", "[1e3]", [1000.0]),
        ("x: int = 0.5", "1e3", 1000.0),
        ("x: int", "1e30", 1e30),
        ("x: int", "2.5", 2.5),
        ("x: int", "inf", float("inf")),
    ],
)
def test_a_literal_changes_its_type_only_for_an_annotation(medqmc, give, signature, text, value):
    define(signature)
    outcome = give(medqmc, text)
    assert received(outcome) == repr(value)
    assert "The parameter" not in outcome.err


@pytest.mark.parametrize(("default", "text"), [("1", "2"), ("2024-01-01", "2025-03-01")])
def test_a_file_that_lacks_the_quotes_of_the_default_gets_a_warning(medqmc, default, text):
    define(f"x={default!r}")
    assert "Put the value in quotes" in as_toml(medqmc, text).err


def test_an_annotation_outweighs_a_word_in_the_code(medqmc):
    define("x: float | None = 1.0", "KINDS = ['none', 'sum']")
    assert received(as_option(medqmc, "none")) == "None"


def test_quotes_in_an_option_ask_for_text(medqmc):
    define("x")
    outcome = as_option(medqmc, "'no'")
    assert received(outcome) == "'no'"
    assert "The parameter" not in outcome.err


def test_a_list_in_place_of_one_number_gets_a_warning(medqmc):
    define("x=1.0")
    outcome = as_option(medqmc, "1,5")
    assert received(outcome) == "[1, 5]"
    assert "Write a number as 1.5" in outcome.err


def test_the_items_of_a_list_are_read_too(medqmc):
    define("x=(1.0,)")
    assert received(as_option(medqmc, '["1/4", 2]')) == "[0.25, 2]"
    assert received(in_file(medqmc, ["1/8", 2])) == "[0.125, 2]"


OTHERS = """
import dataclasses, functools

def plain(y, flag=True, strike=1.0):
    return y[:, 0] * 0 + strike + 100 * flag

@functools.wraps(plain)
def wrapped(*args, **keywords):
    return plain(*args, **keywords)

@dataclasses.dataclass
class Model:
    flag: bool
    strike: float
    def __call__(self, y):
        return plain(y, self.flag, self.strike)
"""


@pytest.mark.parametrize("name", ["plain", "wrapped", "Model"])
def test_classes_and_wrappers_tell_what_they_take(medqmc, name):
    write("own.py", OTHERS)
    found = medqmc("integrate", f"own.py:{name}", *FIXED, "-pflag=no", "-pstrike=1/2", code=0)
    assert found.json["estimate"] == 0.5


def test_a_built_in_tells_what_it_takes(medqmc):
    options = ("-ppreintegrate=no", "-pnsteps=2^0", "-pstrikes=10^2,220/2", "-ppayoffs=call")
    problem = mq.problems.AsianOption(
        preintegrate=False, n_steps=1, strikes=[100, 110], payoffs="call"
    )
    expected = mq.integrate(problem, n_points=8, method="mc", rng=1)
    assert medqmc("integrate", "asian_option", *FIXED, *options, code=0).json == expected.to_dict()
