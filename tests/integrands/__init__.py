"""Integrands with known values, for the tests and for scripts/accuracy.

``WORKLOADS`` are models as their users write them, and ``CLASSIC`` are mathematical test functions.
``SUITE`` holds both, by name. The method "auto" is tuned on ``DEVELOPMENT`` and never on
``CONFIRMATION``. ``TRAPS`` are calls on which an error bar is likely to miss.

``MARGINS``, ``LOSSES``, ``SPREADS`` and ``SENSITIVITIES`` hold, by name, the cases for
probabilities, tails, moments and Sobol' indices. Nothing is tuned on those that are ``held_out``.

No reference comes from medqmc_dask's methods. Those that are written as numbers are computed by
scripts/accuracy/references.py, except for the paper's examples.
"""

from tests.integrands import (
    classic,
    engineering,
    finance,
    genz,
    held_out,
    likelihoods,
    losses,
    reliability,
    variances,
)
from tests.integrands.case import Case
from tests.integrands.classic import exponential
from tests.integrands.statistic import Loss, Margin, Sensitivity, Spread
from tests.integrands.traps import TRAPS, Trap

__all__ = [
    "CLASSIC",
    "CONFIRMATION",
    "DEVELOPMENT",
    "LOSSES",
    "MARGINS",
    "SENSITIVITIES",
    "SPREADS",
    "SUITE",
    "TRAPS",
    "WORKLOADS",
    "Case",
    "Loss",
    "Margin",
    "Sensitivity",
    "Spread",
    "Trap",
    "exponential",
]

_MODULES = (engineering, reliability, finance, likelihoods, genz, classic)
DEVELOPMENT = tuple(case for module in _MODULES for case in module.DEVELOPMENT)
CONFIRMATION = tuple(case for module in _MODULES for case in module.CONFIRMATION)
SUITE = {case.name: case for each in _MODULES for case in each.DEVELOPMENT + each.CONFIRMATION}
CLASSIC = {name: case for name, case in SUITE.items() if case.family == "classic"}
WORKLOADS = {name: case for name, case in SUITE.items() if name not in CLASSIC}

_MARGINS = tuple(map(Margin.behind, reliability.DEVELOPMENT + reliability.CONFIRMATION))
# The orthant is not rare: its probability is 1/11.
MARGINS = {case.name: case for case in _MARGINS + held_out.MARGINS if case.name != "orthant-10"}
LOSSES = {case.name: case for case in losses.LOSSES + held_out.LOSSES}
SPREADS = {case.name: case for case in variances.SPREADS}
SENSITIVITIES = {case.name: case for case in variances.SENSITIVITIES + held_out.SENSITIVITIES}
