import math
import shlex

import pytest
from scipy import stats

import medqmc_dask as mq
from tests.cli.files import write


def test_example_1_reaches_the_known_error_and_writes_its_vector(medqmc):
    options = "--n-points 257 --dim 30 --weights 1/j^2 --psi exponential(1/16) --out z.txt --json"
    found = medqmc("cbc", *options.split(), code=0).json
    assert found["error"] == pytest.approx(1.890081e-2, rel=1e-6)
    vector = mq.read_vector("z.txt")
    assert (vector.z.tolist(), vector.n_points) == (found["z"], 257)


def test_only_a_vector_file_is_overwritten(medqmc, tmp_path):
    options, model = ["cbc", "--n-points", 31, "--space", "keister", "--out"], tmp_path / "model.py"
    before = model.read_text()
    medqmc(*options, "model.py").refused("holds no vector")
    assert model.read_text() == before
    for _ in range(2):
        medqmc(*options, "z.txt", code=0)


@pytest.mark.parametrize(
    ("options", "space"),
    [
        (
            "--weights 1,0.5,0.1 --psi 'Gaussian(a=0.1/j)'",
            lambda: mq.Space([1, 0.5, 0.1], mq.Psi.gaussian([0.1, 0.05, 0.1 / 3])),
        ),
        (
            "--dim 2 --weights 0.5 --psi 'rational(1/2)' --density 't(5)'",
            lambda: mq.Space([0.5, 0.5], mq.Psi.rational(0.5), stats.t(5)),
        ),
        (
            "--dim 200 --weights 0.1/j^3 --order-weights 'factorial(l)^2' --psi 'exponential(1)'",
            lambda: mq.Space(
                mq.PODWeights(
                    [math.factorial(size) ** 2 for size in range(1, 201)],
                    [0.1 / j**3 for j in range(1, 201)],
                ),
                mq.Psi.exponential(1),
            ),
        ),
        (
            "--weights 1,0.5,0.1 --order-weights 1 --psi 'exponential(1)'",
            lambda: mq.Space([1, 0.5, 0.1], mq.Psi.exponential(1)),
        ),
        ("--space keister --dim 4", lambda: mq.problems.Keister(4).space),
        ("--space own.py:space", lambda: mq.Space({(0,): 1, (0, 1): 2}, mq.Psi.exponential(1))),
    ],
)
def test_spaces_are_those_of_the_python_call(medqmc, options, space):
    source = "space = mq.Space({(0,): 1, (0, 1): 2}, mq.Psi.exponential(1))"
    write("own.py", f"import medqmc_dask as mq\n{source}")
    found = medqmc("cbc", "--n-points", 31, "--json", *shlex.split(options), code=0).json
    z = mq.construct_cbc(31, space())
    assert found["z"] == z.tolist()
    assert found["error"] == pytest.approx(mq.worst_case_error(z, 31, space()), rel=1e-10)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "needs a space"),
        ("--weights 1/j^2 --psi 'exponential(1)'", "Try --dim 16."),
        ("--dim 2 --weights 1/j^2", "Try --psi 'exponential(1/16)'."),
        ("--dim 2 --weights '1/(j-1)' --psi 'exponential(1)'", "no finite value at j = 1"),
        ("--dim 2 --weights 1/i --psi 'exponential(1)'", "Can't work out 'i'"),
        ("--dim 2 --weights \"open('x', 'w')\" --psi 'exponential(1)'", "Can't work out"),
        ("--dim 2 --weights 1 --psi 'exponentail(1)'", "Did you mean 'exponential'?"),
        ("--dim 2 --weights 1 --psi exponential", "one argument"),
        ("--dim 2 --order-weights=-l --psi 'exponential(1)'", "at least 0"),
        ("--space keister --weights 1", "not both"),
        ("--space asian_option --dim 3", "15 dimensions"),
        ("--space model.py:payoff", "must be an mq.Space"),
        ("--space keister --out absent/z.txt", "Can't write"),
    ],
)
def test_bad_spaces_are_refused(medqmc, options, words):
    medqmc("cbc", "--n-points", 31, *shlex.split(options)).refused(words)
