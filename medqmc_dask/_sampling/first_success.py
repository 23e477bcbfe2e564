"""The first look at an integrand whose evaluations may fail."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from medqmc_dask._sampling.attempts import pass_on_stop, tolerantly
from medqmc_dask._sampling.fixed_points import FIXED_POINTS, Allowance, fixed_points
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.reducers import are_usable
from medqmc_dask._sampling.work import FAULTS

if TYPE_CHECKING:
    from medqmc_dask._sampling.probe import Probe

Look: TypeAlias = Callable[[Integrand, list[int], Allowance], "Probe"]  # At these fixed points.


def despite_failures(
    look: Look, integrand: Integrand, rows: list[int], allowance: Allowance
) -> "Probe":
    """Points are tried until one shows the form of a value. Those that fail get NaN."""
    handling, size = integrand.handling, len(rows) if integrand.vectorized else 1
    calls = [rows[:size]]
    if handling.goes_on:
        calls += [[row] * size for row in range(1, FIXED_POINTS)]
    probe = _first_success(look, integrand, calls, allowance)
    if probe.rows == rows:
        return probe
    values = np.full((len(rows), probe.integrand.n_outputs), np.nan)
    untried = rows
    if not integrand.vectorized:
        values[probe.rows[0] : probe.rows[0] + 1] = probe.values
        untried = rows[probe.rows[0] + 1 :]
    if untried:
        allowance.left -= len(untried)
        y = fixed_points(integrand, untried).T
        values[-len(untried) :] = tolerantly(probe.integrand, y)[0].T
    return replace(probe, rows=rows, values=values)


def _first_success(
    look: Look, integrand: Integrand, calls: list[list[int]], allowance: Allowance
) -> "Probe":
    """The probe of the first of these calls that succeeds.

    A lone NaN may stand for a value of any form, so it serves only if nothing better comes.
    """
    errors, fallback = [], None
    for rows in (rows for rows in calls for _ in range(integrand.handling.retries + 1)):
        try:
            probe = look(integrand, rows, allowance)
        except FAULTS as error:
            pass_on_stop(error)
            errors.append(error)
        else:
            if integrand.vectorized or are_usable(probe.values, integrand.log):
                return probe
            fallback = fallback or probe
    if fallback:
        return fallback
    errors[0].add_note(f"The first {len(errors)} tries all failed, and so the run didn't start.")
    raise errors[0]
