"""The record that describes an integrand with a known value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scipy import stats


@dataclass(frozen=True)
class Case:
    """E func(Y) = exact, where Y has ``dim`` coordinates. A density of None is the standard normal.

    ``kind`` describes the case in a few words. ``family`` is one of "engineering", "rare",
    "option", "far strike", "likelihood", "genz" and "classic". With ``log``, ``func`` returns
    logarithms and ``exact`` is the logarithm of the integral. ``uncertainty`` is the reference's
    own error, relative to the integral; the default stands for the rounding in a formula.
    """

    name: str
    kind: str
    dim: int
    func: Callable
    exact: Any
    density: Any = None
    family: str = "classic"
    log: bool = False
    uncertainty: float = 1e-14


def uniform(low, high):
    return stats.uniform(low, high - low)
