"""Laws of one variable, continuous or discrete."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from medqmc_dask._types import Floats
from medqmc_dask.inputs._continuous import as_marginal, refusal
from medqmc_dask.inputs._discrete import as_discrete, is_discrete
from medqmc_dask.inputs._laws import Law
from medqmc_dask.inputs._marginal import Marginal
from medqmc_dask.inputs._steps import Discrete


class Continuous(Law):
    """A continuous input, which is its own coordinate and needs no assembling."""

    importance = np.ones(1)

    def __init__(self, marginal: Marginal) -> None:
        self.marginals = [marginal]

    def assemble(self, rows: Floats) -> Any:
        return rows[0]

    def of_scores(self, z: Floats) -> Floats:
        return self.marginals[0].of_scores(z)

    def settings(self) -> dict[str, Any]:
        label, details = self.marginals[0].label, self.marginals[0].details
        return {"label": label, "profile": details} if details else {"label": label}


def is_multivariate_normal(source: object) -> bool:
    """Whether it is a frozen ``scipy.stats.multivariate_normal``, whose class is private."""
    return any(kind.__name__ == "multivariate_normal_frozen" for kind in type(source).__mro__)


def as_scalar(source: Any, place: str) -> Continuous | Discrete:
    """Check a distribution of one variable. None stands for the standard normal."""
    if isinstance(source, Law) or is_multivariate_normal(source):
        advice = "must be of one variable. Give a law of several alone, or as a value of a dict."
        raise refusal(place, advice, suggest=False)
    if source is not None and is_discrete(source):
        return as_discrete(source, place)
    return Continuous(as_marginal(source, place))


def as_scalars(entries: Iterable[tuple[Hashable, Any]], place: str) -> list[Continuous | Discrete]:
    """The laws of pairs of a key and a distribution. One that comes again is checked once."""
    seen: dict[int, Continuous | Discrete] = {}
    entries = list(entries)
    for key, entry in entries:
        if id(entry) not in seen:
            seen[id(entry)] = as_scalar(entry, f"{place}[{key!r}]")
    return [seen[id(entry)] for _, entry in entries]
