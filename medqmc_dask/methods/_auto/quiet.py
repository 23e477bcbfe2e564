"""The settings under which the pilot does its own arithmetic."""

from typing import Any

import numpy as np

from medqmc_dask._kernels.process import tuned_process
from medqmc_dask._sampling.work import FAULTS, Answer, Rounds, Work


def quietly(rounds: Rounds[Answer]) -> Rounds[Answer]:
    """The same rounds. Between them BLAS has one thread, as more could change bits.

    NumPy is silent there too, since logarithms of zero and underflows are routine.
    """
    resume: Any = rounds.send
    answer: Any = None
    while True:
        try:
            with tuned_process(), np.errstate(all="ignore"):
                asked = resume(answer)
        except StopIteration as stop:
            result: Answer = stop.value
            return result
        if isinstance(asked, list):
            asked = [each if isinstance(each, Work) else quietly(each) for each in asked]
        try:
            resume, answer = rounds.send, (yield asked)
        except FAULTS as error:
            resume, answer = rounds.throw, error
