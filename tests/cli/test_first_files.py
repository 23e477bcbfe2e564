"""A key typed at the end of a study file, and the status of a run that was stopped."""

import time

import pytest

import medqmc_dask as mq
from tests.cli.files import STUDY, payoff, write

START = 'integrand = "model.py:payoff"\ndim = 1\n'
SIZED = f"{START}n_points = 31\n"


@pytest.mark.parametrize(
    ("text", "table"),
    [
        (f'{SIZED}[density]\nload = "t(5)"\nvectorized = false', "density"),
        (f'{SIZED}[density]\nload = "t(5)"\non_failure = "omit"', "density"),
        (f'{SIZED}[density.load]\nname = "t"\ndf = 5\nseed = 1', "density.load"),
        (f'{SIZED}[methods]\nplain = "median"\nreplicates = 3', "methods"),
        (f'{START}[density]\nload = "t(5)"\nn_points = 31', "density"),
    ],
)
def test_a_key_of_the_file_below_a_table(medqmc, text, table):
    key = text.splitlines()[-1].split()[0]
    outcome = medqmc("run", write("s.toml", text))
    outcome.refused(f"{key!r} stands under [{table}]", "move it above")
    assert "no distribution" not in outcome.err


def test_an_input_may_have_the_name_of_a_key(medqmc):
    write("named.py", "def first(x):\n    return x['seed']\n")
    text = 'integrand = "named.py:first"\nn_points = 31\n[density]\nseed = "t(5)"'
    medqmc("run", write("s.toml", text), "--dry-run", code=0)


def test_status_tells_of_saved_work_in_an_unfinished_cell(medqmc):
    calls = iter(range(30))

    def interrupted(y):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        time.sleep(0.02)  # Fast batches would share one task, which is saved only as a whole.
        return payoff(y)

    options = {"n_points": 1009, "method": "mc", "batch_size": 32, "scheduler": "synchronous"}
    with pytest.raises(KeyboardInterrupt):
        mq.integrate(interrupted, 2, store="part.zarr", rng=1, **options)
    assert "0 of 1 cells done\nSaved: " in medqmc("status", "part.zarr").out
    medqmc("run", write("study.toml", STUDY), code=0)
    assert "Saved:" not in medqmc("status", "study.zarr").out
