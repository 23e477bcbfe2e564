import math
import re
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from medqmc_dask._report.rounding import with_error, with_exponent


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0.0996, "1.23 ± 0.10"),
        (0.99996, 0.012, "1.000 ± 0.012"),
        (-0.0004, 0.25, "0.00 ± 0.25"),
        (0.0, 0.5, "0.00 ± 0.50"),
        (-1234.5, 12.3, "-1234 ± 12"),
        (1.23456e12, 3.3e9, "(1.2346 ± 0.0033)e+12"),
        (1e-12, 3e-9, "(0.0 ± 3.0)e-09"),
        (0.1, 1e-300, "0.10000000000000001 ± 1.0e-300"),
        (1 / 3, 0.0, "0.333333333333333 ± 0"),
        (2.5, math.inf, "2.5 ± inf"),
        (-math.inf, 1.0, "-inf ± 1"),
    ],
)
def test_known_cases(value, error, text):
    assert with_error(value, error) == text


@given(
    st.floats(-1e300, 1e300), st.floats(1e-300, 1e300), st.sampled_from([with_error, with_exponent])
)
def test_the_text_reads_back_within_a_twentieth_of_the_error(value, error, form):
    *parts, power = re.fullmatch(r"\(?(\S+) ± ([^)]+)\)?(e.+)?", form(value, error)).groups("")
    centre, width = (Fraction(part + power) for part in parts)
    assert abs(width - Fraction(error)) <= width / 20
    assert abs(centre - Fraction(value)) <= width / 20 or float(centre) == value
