"""What is checked of an integrand once it is known how the workers will share it."""

import multiprocessing
import pickle
import random
from contextlib import suppress

import numpy as np

from medqmc_dask._engine.parcel import Parcel
from medqmc_dask._engine.schedulers import Sharing
from medqmc_dask._errors import AccuracyWarning, InputError, warn
from medqmc_dask._estimators.family import Family
from medqmc_dask._estimators.probed import Probed
from medqmc_dask._sampling.fixed_points import values_at
from medqmc_dask._sampling.global_noise import global_state, may_draw, this_process
from medqmc_dask._sampling.integrand import turn_of
from medqmc_dask._sampling.probe import Probe
from medqmc_dask._sampling.races import bears_mixing, bears_threads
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


def take_precautions(probed: Probed, sharing: Sharing) -> bool:
    """Try the integrand for the way it will be shared, and guard against what is found.

    Returns whether threads may call it side by side. If not, they will take turns.
    """
    probes, precautions = list(probed.witnesses.values()), probed.first.integrand.precautions
    if sharing.by_copies and any(map(_draws_from_own_generator, probes)):
        warn(
            AccuracyWarning.about(
                "func",
                "draws from a random generator of its own. Each worker gets a copy of it, and the "
                "copies repeat the same noise, so the error bar is too small. Take random numbers "
                "from further coordinates of y, or call np.random.default_rng() without a seed "
                "inside the function.",
            )
        )
    if sharing.by_copies and any(map(_draws_from_global_generator, probes)):
        precautions.reseeds_outside = this_process()
    refusals = _refusals(probes)
    if sharing.by_threads and not _all_bear_threads(probes):
        precautions.takes_turns = True
        note(_NO_ROOM if _refusals(probes) > refusals else _NOT_SAFE)
    return not precautions.takes_turns


def _refusals(probes: list[Probe]) -> int:
    return sum(probe.allowance.refusals for probe in probes)


def _all_bear_threads(probes: list[Probe]) -> bool:
    first, *others = probes
    return all(map(bears_threads, probes)) and all(bears_mixing(first, x) for x in others)


def probe_in_graph(family: Family, spare: float) -> Probed:
    """Probe the integrand and take all precautions, inside a task of a graph.

    A graph can't tell what will run it, and another graph may be calling the same function.
    """
    with turn_of(family.func):
        probed = Probed.of(family, spare)
        is_worker = multiprocessing.parent_process() is not None
        take_precautions(probed, Sharing(by_threads=True, by_copies=is_worker))
    return probed


def _draws_from_own_generator(probe: Probe) -> bool:
    """Whether a call advances a generator that is pickled with the function."""
    integrand, generators = probe.integrand, []
    with suppress(InputError):  # The engine reports what can't be sent.
        generators = Parcel([integrand.model]).find(_GENERATORS)
    if not generators or not probe.allowance.take(len(probe.rows)):
        return False
    before = pickle.dumps(generators)
    values_at(integrand, probe.rows)
    return pickle.dumps(generators) != before


def _draws_from_global_generator(probe: Probe) -> bool:
    if not may_draw(probe.integrand.model) or not probe.allowance.take(len(probe.rows)):
        return False
    before = global_state()
    values_at(probe.integrand, probe.rows)
    return global_state() != before
