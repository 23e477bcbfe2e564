"""The stages of all slices of one call of a verb, as one estimator or as a graph."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from textwrap import shorten
from typing import TYPE_CHECKING, Any, TypeVar

from medqmc_dask._errors import AccuracyWarning, warn
from medqmc_dask._estimators.attributes import settings_attrs
from medqmc_dask._estimators.family import Family, name_slice
from medqmc_dask._estimators.precautions import probe_in_graph
from medqmc_dask._estimators.probed import Probed, shared_by
from medqmc_dask._estimators.samples import joined_entries, omission_warnings
from medqmc_dask._estimators.stages import Stages
from medqmc_dask._messages import Message
from medqmc_dask._points.stream import Stream
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.probe import shaped
from medqmc_dask._sampling.work import FAULTS, Call, Rounds
from medqmc_dask._store.recorder import Recorder
from medqmc_dask._store.rows import Slice, slice_words
from medqmc_dask.methods._base import Cell, Method

if TYPE_CHECKING:
    from dask.delayed import Delayed

Outcome = tuple[Result, list[str]]  # With what the user is to be warned of.
Presented = TypeVar("Presented")

_LANES = 256  # The slices that are under way at a time, which bounds the memory of their pilots.
_DOUBTS_SHOWN = 3
# The tasks of a graph's waves: of a pilot's, and of the last, which takes more where it is large.
_PILOT_WIDTH, _WIDTH, _MOST_WIDTH = 8, 64, 4096
_COORDINATES_A_TASK = 2**26


@dataclass(frozen=True)
class Joint:
    """The stages of each slice of a call. A call without a sweep has one slice.

    Each slice runs as it would alone, with the same seed. ``method`` is as the user gave it.
    """

    family: Family
    method: Method
    stages: dict[Slice, Stages]

    @property
    def first(self) -> Stages:
        return next(iter(self.stages.values()))

    @property
    def shared(self) -> list[object]:
        methods = {id(each.method): each.method for each in self.stages.values()}
        return [*shared_by(self.family.integrands.values()), *methods.values()]

    @property
    def first_evaluations(self) -> int:
        """The evaluations of the first stage of every slice, for the progress bar."""
        integrands = self.family.integrands
        return sum(
            each.statistic.cost(each.method, integrands[at], [each.first_size], each.n_estimates)
            for at, each in self.stages.items()
        )

    def laid_out(self, probed: Probed) -> Probed:
        """``probed`` with the axes that the statistic adds, if it can use such values."""
        self.first.statistic.check_values(probed)
        return replace(probed, layout=self.first.statistic.layout(probed.first.integrand))

    def presented(self, outcome: Outcome, probed: Probed) -> tuple[Any, list[str]]:
        """What the verb returns to the user, and the warnings."""
        result, warnings = outcome
        parts = probed.layout.parts(result, probed.first.integrand.form, probed.own_outputs)
        return self.first.statistic.present(result, parts), warnings

    def for_outputs(self, probed: Probed) -> "Joint":
        """With tolerances and budgets that fit what the integrand returns.

        Where the results come in parts, a tolerance has the shape of one and holds for each.
        """
        stages, layout, own = self.stages, probed.layout, probed.first.integrand
        if self.first.tolerance:
            part = layout.of_a_part.applied(own.form, probed.own_outputs)
            tolerance = self.first.tolerance.for_outputs(*part)
            if layout.has_parts:
                tolerance = tolerance.at(layout.part_places(own.form, own.n_outputs)[1])
            stages = {at: replace(each, tolerance=tolerance) for at, each in stages.items()}
        if probed.first.integrand.handling.keep_samples:
            stages = {at: each.with_room_for_samples(probed) for at, each in stages.items()}
        return replace(self, stages=stages)

    def estimator(
        self, probed: Probed, recorder: Recorder | None = None, lanes: int = _LANES
    ) -> Rounds[Outcome]:
        """Run all slices, at most ``lanes`` at a time, and join their results."""
        name, first = self.method.name, self.first
        settings = settings_attrs(probed, {name: self.method}, {name: first.method})
        settings |= {"n_estimates": first.n_estimates} | first.statistic.attrs()
        if not self.family.axes:
            result, warnings = yield from first.estimator(probed, settings, recorder)
        else:
            result, warnings = yield from self._sweep(probed, settings, recorder, lanes)
        omissions = omission_warnings(result, probed.first.integrand.handling)
        return result.shaped(probed.form), [*omissions, *warnings]

    def _sweep(
        self, probed: Probed, settings: dict[str, Any], recorder: Recorder | None, lanes: int
    ) -> Rounds[Outcome]:
        own = {name: value for name, value in settings.items() if name != "sweep"}
        outcomes: dict[Slice, Outcome] = {}

        def lane(waiting: Iterator[Stages]) -> Rounds[None]:
            for stages in waiting:
                dim = {"dim": probed.integrands[stages.at].dim}
                try:
                    outcomes[stages.at] = yield from stages.estimator(probed, own | dim, recorder)
                except FAULTS as error:
                    name_slice(error, stages.at)
                    raise

        waiting = iter(self.stages.values())
        yield [lane(waiting) for _ in range(min(lanes, len(self.stages)))]
        results = [outcomes[at][0] for at in self.stages]
        doubts = {at: outcomes[at][1] for at in self.stages if outcomes[at][1]}
        result = Result.of_slices(self.family.labels, results, settings)
        return joined_entries(result, self.family.labels), _few(doubts)

    def as_graph(self, spare: float) -> "Delayed":
        """`estimator` as a Dask graph. Its first wave probes with ``spare`` evaluations."""
        from dask.delayed import delayed

        from medqmc_dask._engine.graph import Wave, as_graph

        total = pilot = coordinates = rounds = 0
        for at, stages in self.stages.items():
            integrand, n, k = self.family.integrands[at], stages.sizes[0], stages.n_estimates
            cell = Cell(shaped(integrand, ()), n, k, Stream(stages.seed, "", n, 0))
            total += stages.cost
            coordinates += stages.cost * integrand.dim
            own_pilot, own_rounds = stages.statistic.pilot(stages.method, cell)
            pilot, rounds = pilot + own_pilot, max(rounds, own_rounds)
        width = min(max(coordinates // _COORDINATES_A_TASK, _WIDTH), _MOST_WIDTH)
        waves = [Wave(1, 0)]  # For the probe.
        if self.method.builds_vector:
            waves.append(Wave(1, 0))
        waves += [Wave(_PILOT_WIDTH, pilot)] * rounds
        waves.append(Wave(min(width, total)))
        graph = as_graph(partial(self._from_probe, spare), [self.family, *self.shared], waves)
        result: Delayed = delayed(warned)(graph, dask_key_name=(*graph.key[:1], "result"))
        return result

    def _from_probe(self, spare: float) -> Rounds[tuple[Any, list[str]]]:
        probed = self.laid_out((yield Call("probe", probe_in_graph, self.family, spare)))
        outcome = yield from self.for_outputs(probed).estimator(probed, lanes=len(self.stages))
        return self.presented(outcome, probed)


def warned(outcome: tuple[Presented, list[str]]) -> Presented:
    """Give the warnings of an outcome, and return its result."""
    result, warnings = outcome
    for words in warnings:
        warn(AccuracyWarning(words))
    return result


def _few(doubts: dict[Slice, list[str]]) -> list[str]:
    """The warnings of the first slices, and one that names the others."""
    slices = list(doubts)
    shown, others = slices[:_DOUBTS_SHOWN], slices[_DOUBTS_SHOWN:]
    few: list[str] = [Message(f"With {slice_words(at)}: ", x) for at in shown for x in doubts[at]]
    if others:
        places = "; ".join(map(slice_words, others))
        few.append(f"There are such doubts for {len(others)} more: {shorten(places, 500)}")
    return few
