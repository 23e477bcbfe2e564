"""Properties of the parsers. scripts/fuzz.py searches the same ones for much longer."""

import json
import math
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from medqmc_dask import InputError
from medqmc_dask._cli.inputs.calls import Call, as_call
from medqmc_dask._cli.inputs.kinds import Takes
from medqmc_dask._cli.inputs.parameters import Parameter, Typed
from medqmc_dask._text.formulas import Formula, plain_numbers
from medqmc_dask._text.numbers import whole
from medqmc_dask._text.toml import parse_toml
from scripts.fuzz import PARSERS

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)

SYNTAX = "()[]{},.=^*-#'\"\\\n 019ej"
texts = st.text(SYNTAX, max_size=8)
scalars = st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | texts
values = st.recursive(scalars, lambda items: st.lists(items, max_size=3), max_leaves=8)


@pytest.mark.parametrize("parse", PARSERS, ids=lambda parse: parse.__name__)
@seeded
@given(data=st.data())
def test_a_damaged_sample_gives_a_result_or_an_input_error(parse, data):
    text = data.draw(st.sampled_from(PARSERS[parse]))
    for _ in range(data.draw(st.integers(1, 3))):
        start, length = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 4))
        piece = data.draw(texts | st.text(max_size=2)) * data.draw(st.sampled_from([1, 1, 500]))
        text = text[:start] + piece + text[start + length :]
    assert parse(text) is None  # It lets every other exception through.


@seeded
@given(st.floats(1e-3, 1e3), st.floats(0, 4), st.integers(1, 20))
def test_formulas_agree_with_python(scale, rate, dim):
    found = plain_numbers(Formula(f"{scale} * j^-{rate} + sqrt(j) / exp(j)").over("j", dim))
    expected = [scale * j**-rate + math.sqrt(j) / math.exp(j) for j in range(1, dim + 1)]
    assert found == pytest.approx(expected, rel=1e-14)


def test_factorials_agree_with_python():
    assert plain_numbers(Formula("factorial(-1/2)").value()) == pytest.approx(math.gamma(0.5))
    assert float(Formula("log(factorial(500)^2)").value()) == pytest.approx(2 * math.lgamma(501))
    with pytest.raises(InputError, match="no finite value"):
        Formula("factorial(-3/2)").value()


@seeded
@given(st.integers(0, 2**256), st.integers(0, 62))
def test_whole_numbers_are_exact(number, power):
    assert [whole(f"{number}"), whole(f"{number:_}"), whole(f" +0{number}.0")] == [number] * 3
    assert whole(f"2^{power} - 1") == 2**power - 1


@seeded
@given(values)
def test_a_parameter_reads_back_from_python_and_from_toml(value):
    parameter = Parameter("x", Takes(), lambda _: False)
    assert repr(parameter.read(Typed(json.dumps(value)))) == repr(value)
    if "\\" not in repr(value):  # In single quotes a backslash is itself, as in TOML.
        assert repr(parameter.read(Typed(repr(value)))) == repr(value)


@seeded
@given(st.dictionaries(st.sampled_from(["a", "tent"]), st.booleans() | st.floats(-9, 9) | texts))
def test_a_call_means_what_its_table_means(keywords):
    text = f"median({', '.join(f'{key}={value!r}' for key, value in keywords.items())})"
    table = {"name": "median", **keywords}
    assert as_call(text, "", "") == as_call(table, "", "") == Call("median", [], keywords)


def test_a_caret_is_a_power_except_in_a_file_name():
    assert as_call("lattice('2^20.txt', 2^3, No)", "", "").args == ["2^20.txt", 8, False]


def test_an_option_given_twice_is_refused():
    with pytest.raises(InputError, match="once"):
        as_call("median(tent=true, tent=false)", "", "")


@seeded
@given(st.dictionaries(texts, values | texts.map(lambda text: text * 50), max_size=4), texts)
def test_the_limits_pass_what_is_within_them(table, comment):
    lines = [f"{json.dumps(key)} = {json.dumps(value)}" for key, value in table.items()]
    text = "\n".join([f"# {comment * 50!r}", *lines])
    assert parse_toml(text) == tomllib.loads(text) == table
