"""The user's ``density``, checked: independent coordinates, and the inputs that they make."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Either, Name, Setting
from medqmc_dask._types import Floats
from medqmc_dask.inputs._blocks import Blocks
from medqmc_dask.inputs._continuous import NORMAL, _StandardNormal, refusal
from medqmc_dask.inputs._gaussian import MultivariateNormal
from medqmc_dask.inputs._laws import Columns, Law, Named
from medqmc_dask.inputs._marginal import Marginal
from medqmc_dask.inputs._scalars import Continuous, as_scalar, as_scalars, is_multivariate_normal

__all__ = ["Density", "Marginal", "_StandardNormal", "as_density"]  # Released pickles name these.

_LISTS = (list, tuple, np.ndarray)


class Density:
    """Independent coordinates, with one ``Marginal`` each, which the integrand gets as they are.

    ``importance`` and ``is_whole`` mean what they mean in a ``Law``.
    """

    importance: Floats | None = None
    is_whole: Any = False

    def __init__(self, marginals: Sequence[Marginal]) -> None:
        self.marginals = tuple(marginals)
        self._runs = [(key, len(list(run))) for key, run in itertools.groupby(self.marginals)]
        self.is_standard_normal = all(marginal.is_standard_normal for marginal, _ in self._runs)

    def quantile(self, points: Floats) -> None:
        """Map a C-ordered ``(dim, n)`` array from the open unit cube to this density, in place."""
        first = 0
        for marginal, count in self._runs:
            marginal.quantile(points[first : first + count].reshape(-1))
            first += count

    def assemble(self, y: Floats) -> Any:
        """What a vectorised integrand receives at ``(n, dim)`` points: an array, or a dict."""
        return y

    def blocks(self) -> Blocks:
        return Blocks.of_columns(len(self.marginals))

    def settings(self) -> dict[str, Any]:
        """Plain values that identify the density, for a store's attributes.

        The label and the quantiles are as the first release wrote them. Its stores lack the
        details, which are left out where the label says all.
        """
        if self.is_standard_normal:
            return {"label": NORMAL.label}
        labels = ", ".join(marginal.label for marginal, _ in self._runs)
        # Unequal weights make a change of order show.
        weights = np.sqrt(np.arange(1, len(self.marginals) + 1))
        with np.errstate(all="ignore"):
            mean = weights @ [marginal.landmarks for marginal in self.marginals] / weights.sum()
        settings = {"label": labels, "quantiles": [float(f"{x:.10g}") for x in np.nan_to_num(mean)]}
        details = [[count, *marginal.details] for marginal, count in self._runs]
        return settings if details == [[len(self.marginals)]] else settings | {"details": details}


class Assembled(Density):
    """Independent coordinates that a ``Law`` assembles into the integrand's inputs."""

    def __init__(self, law: Law) -> None:
        super().__init__(law.marginals)
        self.law, self.importance, self.is_whole = law, law.importance, law.is_whole

    def assemble(self, y: Floats) -> Any:
        return self.law.assemble(y.T)

    def blocks(self) -> Blocks:
        return self.law.blocks()

    def settings(self) -> dict[str, Any]:
        return self.law.settings()


_UNIFORM = Marginal(None, "uniform()", "uniform")  # Its quantile needs nothing of SciPy.


@lru_cache(maxsize=16)
def _normal_density(dim: int) -> Density:
    return Density([NORMAL] * dim)


def standard_density(is_uniform: Iterable[bool]) -> Density:
    """Uniform on (0, 1) in some coordinates, and standard normal in the others."""
    return Density([_UNIFORM if each else NORMAL for each in is_uniform])


def fixed_dim(density: object) -> int | None:
    """The dimension, if the user's ``density`` fixes it."""
    if isinstance(density, Mapping):
        return sum(fixed_dim(entry) or 1 for entry in density.values()) or 1
    if isinstance(density, Law) or is_multivariate_normal(density):
        return int(density.dim)  # type: ignore[attr-defined]
    if isinstance(density, Density):
        return len(density.marginals)
    return len(density) if isinstance(density, list | tuple) else None


def checked_fixed_dim(density: object) -> int | None:
    """Like `fixed_dim`, but a bad law is refused here, since no ``dim`` would help it."""
    dim = fixed_dim(density)
    if dim is None and not isinstance(density, np.ndarray):
        as_density(density, 1)
    return dim


def as_density(density: object, dim: int) -> Density:
    """Check the user's ``density``, and that it has ``dim`` coordinates."""
    if density is None:
        return _normal_density(dim)
    if isinstance(density, Density):
        return density
    if isinstance(density, _LISTS):
        if len(density) != dim:
            raise InputError(
                Name("density"),
                f" has {len(density)} entries, but ",
                Setting("dim", dim),
                ". Give one distribution, or one for each coordinate",
                Either(f": density=[scipy.stats.norm()] * {dim}"),
                ".",
            )
        scalars = as_scalars(enumerate(density), "")
    elif fixed_dim(density) is None:
        scalars = [as_scalar(density, "")] * dim
    else:
        return Assembled(_of_dim(_as_law(density, ""), dim))
    if all(isinstance(scalar, Continuous) for scalar in scalars):
        return Density([scalar.marginals[0] for scalar in scalars])
    return Assembled(Columns(scalars))


def _of_dim(law: Law, dim: int) -> Law:
    if _checks.dimension(law.dim) != dim:
        raise InputError(
            Name("density"),
            f" fixes the dimension at {law.dim}, but ",
            Setting("dim", dim),
            ". Leave out ",
            Name("dim"),
            ".",
        )
    return law


def _as_law(source: Any, place: str) -> Law:
    if isinstance(source, Law):
        return source
    if is_multivariate_normal(source):
        return MultivariateNormal(source.mean, source.cov, place)
    if not isinstance(source, (Mapping, list, tuple)):
        return as_scalar(source, place)
    if not source:
        raise refusal(place, "is empty. Give it a distribution for each input.", suggest=False)
    if isinstance(source, Mapping):
        return Named({key: _as_law(entry, f"{place}[{key!r}]") for key, entry in source.items()})
    return Columns(as_scalars(enumerate(source), place))
