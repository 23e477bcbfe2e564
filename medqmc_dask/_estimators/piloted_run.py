"""The work of a `Piloted` statistic on one slice, and what it asks of the statistic's pilot.

At each size, the pilot gives a scheme. The k rules run under that scheme, each keeps a tally of its
values, and the scheme reads the estimate from the tallies.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, Protocol

from medqmc_dask._estimators.bars import Stage
from medqmc_dask._estimators.cells import plan_cell, with_vector
from medqmc_dask._estimators.findings import Finding, Judge, Reading
from medqmc_dask._points.point_sets import Points, PointSet
from medqmc_dask._points.sequences import Block, Lattice, Search
from medqmc_dask._sampling.batches import Batches
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.tallies import Tally
from medqmc_dask._sampling.work import Key, Rounds
from medqmc_dask._types import Floats, Words
from medqmc_dask.methods._auto.quiet import quietly
from medqmc_dask.methods._base import Cell, Method, Plan
from medqmc_dask.methods._sequential import Sequential

if TYPE_CHECKING:
    from medqmc_dask._estimators.piloted import Piloted
    from medqmc_dask._estimators.stages import Stages

_MOST_CUT_OFF = 1e-8  # The probability that a box may leave out without a warning.
_CUT_OFF = "the method's box leaves out a part of the tails, so raise truncate or omit it"


class Scheme(Protocol):
    """What a pilot has settled: where the points go, what is kept of them, and what that means.

    ``width`` is the number of coordinates of its lattice under ``"auto"``.
    """

    @property
    def width(self) -> int: ...

    @property
    def tally(self) -> Tally: ...

    @property
    def choices(self) -> dict[str, Any]: ...

    def search(self, words: Words) -> Search:
        """How to search for the lattice's vector, given random ``words``."""

    def on_lattice(self, block: Block) -> Points:
        """The points for a block of the lattice, under ``"auto"``."""

    def on_rules(self, points: Points, words: Words) -> Points:
        """The points for another method's own rules, given a random word for each rule."""

    def batches(self, name: Key, n: int, k: int, points_of: Callable[[range], Points]) -> Batches:
        """The work on k rules of n points, whose answer `tallies` takes."""

    def tallies(self, answer: Any) -> Floats:
        """The tallies of the k rules, from the answer of `batches`."""

    def read(self, tallies: Floats, judge: Judge) -> Reading:
        """The statistic, from the tallies of all the points so far."""


class Pilot(Protocol):
    """The pilot of one slice. ``spent`` and ``seconds`` count all its work so far."""

    @property
    def spent(self) -> int: ...

    @property
    def seconds(self) -> float: ...

    def scheme(self, n_final: int) -> Rounds[Scheme]:
        """The scheme for rules of ``n_final`` points in all, whatever was asked for before."""


@dataclass
class _Rules:
    """k rules under a scheme, and the tallies of those of their pieces that are done."""

    scheme: Scheme
    base: int | None = None
    lattice: Lattice | None = None
    tallies: dict[Key, Floats] = field(default_factory=dict)
    doubt: str = ""
    is_biased: bool = False


class PilotedRun:
    """The `Run` of a piloted statistic.

    Its work is journalled under N = 0, where a run of any size finds it.
    """

    def __init__(self, statistic: "Piloted", stages: "Stages", integrand: Integrand) -> None:
        self._statistic, self._stages, self._integrand = statistic, stages, integrand
        self._place = (*stages.row(0).key, 0)
        self._pilot = statistic.new_pilot(stages.method, stages.cell(integrand, 0), self._place)
        self._sizes = iter(stages.sizes[1:])
        self._rules: _Rules | None = None
        self._evaluations, self._seconds = 0, 0.0

    @property
    def spent(self) -> int:
        return self._pilot.spent + self._evaluations

    def next_size(self) -> Rounds[int | None]:
        yield from ()
        return next(self._sizes, None)

    def confirm(self) -> Rounds[Stage | None]:
        yield from ()
        return None

    def stage(self, n_points: int) -> Rounds[Stage]:
        return quietly(self._stage(n_points))

    def _stage(self, n_points: int) -> Rounds[Stage]:
        stages, integrand = self._stages, self._integrand
        rules, pieces = yield from self.work(n_points)
        scheme, new = rules.scheme, [each for each in pieces if each.name not in rules.tallies]
        answers = yield new
        for work, answer in zip(new, answers, strict=True):
            rules.tallies[work.name] = scheme.tallies(answer)
            self._evaluations += sum(work.sizes)
            self._seconds += work.seconds
        sizes = (n_points,) * stages.n_estimates
        plan = Plan(sizes, self.spent - sum(sizes), scheme.choices)
        judge = Judge(stages.method, plan, stages.confidence, self._statistic.allowance)
        reading = scheme.read(reduce(scheme.tally.combine, rules.tallies.values()), judge)
        if integrand.logbook:
            shares = {each.name: each.sizes[0] / reading.success for each in pieces}
            total = sum(each.sizes[0] for each in pieces)
            integrand.logbook.weigh({name: share / total for name, share in shares.items()})
        if rules.doubt:
            reading = reading.doubted(rules.doubt, is_hopeless=rules.is_biased)
        layout = self._statistic.layout(integrand)
        cell = stages.cell(self._statistic.rule_integrand(integrand), n_points)
        seconds = self._pilot.seconds + self._seconds
        return Finding(cell, plan, seconds, reading.flat(partial(layout.flat, form=integrand.form)))

    def work(self, n_points: int) -> Rounds[tuple[_Rules, list[Batches]]]:
        """Run the pilot if it is due. Returns all pieces of the rules, be they done or not."""
        method, k = self._stages.method, self._stages.n_estimates
        base = self._statistic.base(method, n_points)
        if not (self._rules and base and self._rules.base == base):
            scheme = yield from self._pilot.scheme(k * self._statistic.planned(method, n_points))
            self._rules = _Rules(scheme, base)
        if isinstance(method, Sequential):
            return self._rules, self._rows(self._rules, n_points)
        return self._rules, [(yield from self._own_rules(self._rules, n_points))]

    def _rows(self, rules: _Rules, n_points: int) -> list[Batches]:
        """The work on the rows of one lattice: on their first points, and on each doubling."""
        k, scheme, base = self._stages.n_estimates, rules.scheme, rules.base
        name = f"growing-{base}" if base else f"fixed-{n_points}"
        if rules.lattice is None:
            stream = self._stages.cell(self._integrand, 0).stream
            search = scheme.search(replace(stream, label=name).words(range(3), scheme.width))
            rules.lattice = (
                Lattice.growing(search, k, [base, 2 * base, 4 * base])
                if base
                else Lattice.of_size(search, k, n_points)
            )
        pieces = [range(base or n_points)]
        while (start := pieces[-1].stop) < n_points:
            pieces.append(range(start, 2 * start))
        return [
            scheme.batches(
                (*self._place, name, f"{piece.start}-{piece.stop}"),
                len(piece),
                k,
                partial(_of_block, scheme, rules.lattice.block(piece)),
            )
            for piece in pieces
        ]

    def _own_rules(self, rules: _Rules, n_points: int) -> Rounds[Batches]:
        """The work on the method's k independent rules."""
        stages, method, place = self._stages, self._stages.method, (*self._place, str(n_points))
        cell = stages.cell(self._statistic.rule_integrand(self._integrand), n_points)
        cell, _ = yield from with_vector(method, cell, stages.row(n_points), None)
        plan, _ = yield from plan_cell(method, cell, place)
        first = method.rules(cell, plan, range(1))
        if isinstance(first, PointSet) and first.box and first.box.chance_outside > _MOST_CUT_OFF:
            rules.doubt = _CUT_OFF
        if cell.n_estimates > 1 and (bias := method.hidden_bias(cell)):
            rules.doubt, rules.is_biased = bias, True
        points_of = partial(_of_method, rules.scheme, method, cell, plan)
        return rules.scheme.batches((*place, "rules"), n_points, cell.n_estimates, points_of)


def _of_block(scheme: Scheme, block: Block, rules: range) -> Points:
    return scheme.on_lattice(block.rows(rules))


def _of_method(scheme: Scheme, method: Method, cell: Cell, plan: Plan, rules: range) -> Points:
    words = cell.stream.words(rules, 1, purpose=2)
    return scheme.on_rules(method.rules(cell, plan, rules), words)
