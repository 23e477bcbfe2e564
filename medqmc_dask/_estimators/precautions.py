"""What is checked of an integrand once it is known how the workers will share it."""

import multiprocessing
import pickle
import random
from contextlib import suppress

import numpy as np

from medqmc_dask._engine.parcel import Parcel
from medqmc_dask._engine.schedulers import Sharing
from medqmc_dask._errors import AccuracyWarning, InputError, warn
from medqmc_dask._sampling.fixed_points import Allowance, values_at
from medqmc_dask._sampling.global_noise import global_state, may_draw, this_process
from medqmc_dask._sampling.integrand import Integrand, turn_of
from medqmc_dask._sampling.probe import Probe
from medqmc_dask._sampling.races import bears_threads
from medqmc_dask._text.terminal import note

_GENERATORS = (np.random.BitGenerator, np.random.SeedSequence, random.Random)
_NOT_SAFE = (
    "The integrand was not found safe for several threads at once, so they take turns. "
    "For full speed, keep its state in local variables and give each call its own files."
)
_NO_ROOM = (
    "The budget of evaluations leaves too few to try the integrand on several threads at once, "
    "so they take turns. For full speed, raise it, or run in several processes."
)


def take_precautions(probe: Probe, sharing: Sharing) -> bool:
    """Whether threads may call the integrand side by side. If not, they will take turns."""
    precautions = probe.integrand.precautions
    if sharing.by_copies and _draws_from_own_generator(probe):
        warn(
            AccuracyWarning.about(
                "func",
                "draws from a random generator of its own. Each worker gets a copy of it, and the "
                "copies repeat the same noise, so the error bar is too small. Take random numbers "
                "from further coordinates of y, or call np.random.default_rng() without a seed "
                "inside the function.",
            )
        )
    if sharing.by_copies and _draws_from_global_generator(probe):
        precautions.reseeds_outside = this_process()
    refusals = probe.allowance.refusals
    if sharing.by_threads and not bears_threads(probe):
        precautions.takes_turns = True
        note(_NO_ROOM if probe.allowance.refusals > refusals else _NOT_SAFE)
    return not precautions.takes_turns


def probe_in_graph(integrand: Integrand, spare: float) -> Probe:
    """A graph can't tell what will run it, and another graph may be calling the same function."""
    with turn_of(integrand.func):
        probe = Probe.of(integrand, Allowance(spare))
        is_worker = multiprocessing.parent_process() is not None
        take_precautions(probe, Sharing(by_threads=True, by_copies=is_worker))
    return probe


def _draws_from_own_generator(probe: Probe) -> bool:
    """Whether a call advances a generator that is pickled with the function."""
    integrand, generators = probe.integrand, []
    with suppress(InputError):  # The engine reports what can't be sent.
        generators = Parcel([integrand.func]).find(_GENERATORS)
    if not generators or not probe.allowance.take(len(probe.rows)):
        return False
    before = pickle.dumps(generators)
    values_at(integrand, probe.rows)
    return pickle.dumps(generators) != before


def _draws_from_global_generator(probe: Probe) -> bool:
    if not may_draw(probe.integrand.func) or not probe.allowance.take(len(probe.rows)):
        return False
    before = global_state()
    values_at(probe.integrand, probe.rows)
    return global_state() != before
