import json

import numpy as np
import pytest

from tests.released.cases import CASES, FILE, compute

FROZEN = json.loads(FILE.read_text())


@pytest.mark.parametrize("name", CASES)
def test_a_seed_gives_what_it_gave_in_the_first_release(name):
    """Another processor changes the last digits, and error bars are differences of estimates."""
    np.testing.assert_allclose(compute(name), FROZEN[name], rtol=1e-12, atol=1e-13)
