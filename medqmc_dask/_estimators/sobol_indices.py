"""``sobol_indices``: how much of an output's variance each input accounts for."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Unpack

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._estimators.binding import Bound
from medqmc_dask._estimators.indices.far_values import far_points, far_values
from medqmc_dask._estimators.indices.groups import Groups
from medqmc_dask._estimators.indices.pilot import Ranking, end_points, pilot_pairs, rank
from medqmc_dask._estimators.indices.scheme import IndexScheme
from medqmc_dask._estimators.layout import Layout, labelled_axis
from medqmc_dask._estimators.options import Options
from medqmc_dask._estimators.piloted import Piloted
from medqmc_dask._estimators.piloted_run import Scheme
from medqmc_dask._estimators.running import estimate
from medqmc_dask._estimators.sweep import is_list
from medqmc_dask._points.pick_freeze import PairDensity
from medqmc_dask._report.composites import SobolIndices
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.work import Key, Rounds
from medqmc_dask._spaces.space import Space
from medqmc_dask._store.rows import Slice
from medqmc_dask.methods import CBC
from medqmc_dask.methods._auto.sampler import Sampler, flat_coordinates
from medqmc_dask.methods._base import Cell, Method
from medqmc_dask.methods._sequential import Sequential

_ORDERS = labelled_axis("index", ["first_order", "total_order"])


def sobol_indices(
    func: Callable[..., Any],
    dim: int | None = None,
    *,
    groups: Mapping[Any, Any] | Iterable[Any] | None = None,
    **options: Unpack[Options],
) -> SobolIndices:
    """Estimate the first-order and the total Sobol' index of each input, or of each group.

    The first-order index of an input X is ``Var E[f | X] / Var f``: the share of the variance that
    would go away, on average, if X became known. The total index adds all interactions of X with
    other inputs, so an input with a small total index hardly matters.

    The points come in k·N pairs. Each pair costs two evaluations, and one more for each group. The
    indices are pooled over the k rules, and the error bars come from their spread.

    Parameters
    ----------
    func : callable
        The model, which is called like the integrand of `integrate`. Each of its outputs gets
        indices of its own. A constant output gets indices of 0, and an `AccuracyWarning`.
    dim : int, optional
        The number of coordinates, as in `integrate`, except that it can't be a list.
    groups : dict or list, optional
        The sets of inputs that get an index each: a dict from labels to lists of inputs, or a list
        of such lists. An input is the number of a column, or a name from ``density`` such as
        ``"load"``, ``"soil.angle"`` or ``"parts[2]"``. Groups may overlap, and may leave inputs
        out. Inputs that are correlated with each other must be in a group together or not at all.
        By default each column, or each entry of a dict, is a group.
    **options
        Any option of `integrate` except ``log``. ``n_points`` counts pairs, whereas
        ``n_evaluations`` counts all evaluations. A tolerance holds for every index, including
        those near zero, so ``atol`` suits better than ``rtol``. With neither a size nor a
        tolerance, the run aims at an error of 0.005.

    Returns
    -------
    SobolIndices
        Its attributes ``first_order`` and ``total_order`` are each a `Result`, whose last axis is
        called ``"input"``.

    Examples
    --------
    >>> s = sobol_indices(lambda y: y[:, 0] + 2 * y[:, 1], 2, n_evaluations=20_000, rng=1)
    >>> s.first_order.estimate.round(2).tolist()
    [0.2, 0.8]
    """
    if is_list(dim):
        raise InputError.about("dim", "must be one number, since each has other inputs.", example=8)
    result: SobolIndices = estimate(Indices(groups), func, dim, **options)
    return result


@dataclass(eq=False)
class Indices(Piloted):
    """The statistic of `sobol_indices`.

    ``given`` is the user's argument ``groups``, which `bind` checks against the inputs. If the
    statistic ``is_blind``, it has no pilot: all points are fixed before any value is known, as a
    design needs.
    """

    kind: ClassVar[str] = "sobol_indices"
    allowance: ClassVar[float] = 1.0
    given: Any
    is_blind: bool = False
    groups: Groups = field(init=False)

    def bind(self, method: Method, integrands: dict[Slice, Integrand]) -> Bound:
        first, *others = integrands.values()
        if any(each.dim != first.dim for each in others):
            raise InputError.about("sweep", "changes the dimension, and so the inputs.")
        self.groups = Groups.of(self.given, first.density)
        self._is_flat = flat_coordinates(first.density)
        if isinstance(method, CBC):
            space = method.space or getattr(first.func, "space", None)
            if isinstance(space, Space) and space.dim == first.dim:
                method = replace(method, space=_space_of_pairs(space))
        pairs = {at: self.rule_integrand(each) for at, each in integrands.items()}
        return super().bind(method, pairs)

    def check(self, method: Method, integrand: Integrand, n_points: int, k: int) -> None:
        try:
            super().check(method, integrand, n_points, k)
        except InputError as error:
            if error.argument in ("n_estimates", "n_points"):
                raise
            reason = " Sobol' indices take pairs of points, and so twice the dimension."
            raise InputError(error.message, reason, argument=error.argument) from None

    def settings(self) -> dict[str, Any]:
        if self.given is None:
            return {}
        groups = zip(self.groups.labels, self.groups.members, strict=True)
        return {"groups": [[label, members] for label, members in groups]}

    def layout(self, integrand: Integrand) -> Layout:
        return Layout(_ORDERS, labelled_axis("input", self.groups.labels), has_parts=True)

    def present(self, result: Result, parts: dict[str, Result]) -> SobolIndices:
        return SobolIndices(result, **parts)

    @property
    def columns(self) -> int:
        """The evaluations of each pair."""
        return self.groups.columns

    def rule_integrand(self, integrand: Integrand) -> Integrand:
        return replace(integrand, dim=2 * integrand.dim, density=PairDensity(integrand.density))

    def base(self, method: Method, n_points: int) -> int | None:
        return None if self.is_blind else super().base(method, n_points)

    def pairs(self, method: Method, integrand: Integrand, n_final: int) -> int:
        """The number of pairs in the pilot, which only ``"auto"`` has."""
        if self.is_blind or not isinstance(method, Sequential):
            return 0
        return pilot_pairs(n_final, integrand.dim, self.columns)

    def evaluations(self, method: Method, integrand: Integrand, n_final: int) -> tuple[int, int]:
        pairs, columns = self.pairs(method, integrand, n_final), self.columns
        ends = end_points(self._is_flat, pairs, columns)
        return pairs * columns + ends + far_points(integrand.dim, pairs * columns), columns

    def pilot(self, method: Method, cell: Cell) -> tuple[int, int]:
        n_final = cell.n_estimates * self.planned(method, cell.n_points)
        rounds = 1 if isinstance(method, Sequential) else method.pilot_rounds(cell)
        return self.evaluations(method, cell.integrand, n_final)[0], rounds

    def new_pilot(self, method: Method, cell: Cell, place: Key) -> "_IndexPilot":
        return _IndexPilot(self, method, cell, place)


def _space_of_pairs(space: Space) -> Space:
    """The space for pairs of points: each coordinate twice, with the weight it has alone."""
    psis: list[Any] = [space.pairs[kind][1] for kind in space.kinds.repeat(2)]
    return Space(space.weights.singles().repeat(2), psis, PairDensity(space.density))


class _IndexPilot:
    """Ranks the coordinates and looks far into their tails, once for each size of pilot."""

    def __init__(self, indices: Indices, method: Method, cell: Cell, place: Key) -> None:
        self._indices, self._method, self._cell, self._place = indices, method, cell, place
        blind = Ranking.guessed(cell.integrand.density), np.empty((cell.integrand.n_outputs, 0))
        self._found = {0: blind}  # The ranking and the far values, by the pilot's pairs.
        self.spent, self.seconds = 0, 0.0

    def scheme(self, n_final: int) -> Rounds[Scheme]:
        integrand, groups = self._cell.integrand, self._indices.groups
        pairs = self._indices.pairs(self._method, integrand, n_final)
        if pairs not in self._found:
            sampler = Sampler(self._cell, (*self._place, f"ranking-{pairs}"))
            far = far_values(sampler, far_points(integrand.dim, pairs * self._indices.columns))
            self._found[pairs] = yield [rank(sampler, groups.coordinates, pairs), far]
            self.spent, self.seconds = self.spent + sampler.spent, self.seconds + sampler.seconds
        ranking, values = self._found[pairs]
        return IndexScheme(integrand, groups, ranking, values, n_final, is_measured=pairs > 0)
