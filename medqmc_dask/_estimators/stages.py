"""The loop of every verb but the studies: a stage at each N in turn, until one is good enough."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, cast

from medqmc_dask._engine.tasks import Failure
from medqmc_dask._errors import InputError
from medqmc_dask._estimators.bars import Finished, Stage
from medqmc_dask._estimators.earlier_stages import earlier_stages
from medqmc_dask._estimators.layout import without_single_output
from medqmc_dask._estimators.mean import MEAN
from medqmc_dask._estimators.probed import Probed
from medqmc_dask._estimators.samples import most_kept, no_room, room_words, with_logbook_entries
from medqmc_dask._estimators.statistic import Run, Statistic
from medqmc_dask._estimators.tolerance import Tolerance
from medqmc_dask._kernels.integers import power_of_two_below
from medqmc_dask._messages import Message
from medqmc_dask._points.point_sets import PointSet
from medqmc_dask._points.stream import Stream
from medqmc_dask._points.vectors import prime_below
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.logbook import with_logbook
from medqmc_dask._sampling.tails import Look, Tails
from medqmc_dask._sampling.work import FAULTS, Rounds
from medqmc_dask._store.recorder import Recorder
from medqmc_dask._store.rows import Row, Slice
from medqmc_dask._types import Floats
from medqmc_dask.methods._base import Cell, Method
from medqmc_dask.methods._sequential import Sequential


@dataclass(frozen=True)
class Stages:
    """The sizes that one slice may go through, and the loop that does so.

    A fixed size is one stage, and has neither a ``tolerance`` nor a look into the tails.
    ``look_size`` is the number of points in that look, ``at`` the slice, and ``cost`` the most
    evaluations that the stages make.
    """

    method: Method
    sizes: list[int]
    n_estimates: int
    seed: int
    confidence: float
    tolerance: Tolerance | None
    look_size: int = 0
    at: Slice = ()
    cost: int = 0
    statistic: Statistic = MEAN

    @property
    def is_sequential(self) -> bool:
        """Whether the method finds the stages, so that ``sizes`` only bound their cost."""
        return isinstance(self.method, Sequential) and self.statistic.is_made_of_means

    @property
    def first_size(self) -> int:
        if self.tolerance and self.is_sequential:
            return min(cast(Sequential, self.method).first_size(self.n_estimates), self.sizes[0])
        return self.sizes[0]

    @property
    def most_evaluations(self) -> int:
        return self.cost + self.look_size

    def with_sizes(self, sizes: list[int], integrand: Integrand) -> Self:
        """The same with other sizes, and with the cost and the look that follow from them."""
        cost = self.statistic.cost(self.method, integrand, sizes, self.n_estimates)
        tolerance = self.tolerance if self.statistic.is_made_of_means else None
        look_size = tolerance.look_size(self.method, cost) if tolerance else 0
        return replace(self, sizes=sizes, cost=cost, look_size=look_size)

    def estimator(
        self, probed: Probed, settings: dict[str, Any], recorder: Recorder | None = None
    ) -> Rounds[tuple[Result, list[str]]]:
        """The result, and what the user is to be warned of.

        The tails are looked into once, when a stage would otherwise end the run.
        """
        integrand = with_logbook(probed.integrands[self.at])
        result_of = partial(self._result, probed.outputs, settings)
        if recorder and (stored := self._from_earlier_revision(integrand, result_of, recorder)):
            return stored
        tails: Tails | None = None
        run, tolerance = self.statistic.run(self, integrand, recorder), self.tolerance
        n_points: int | None = self.first_size
        while n_points:
            stage = yield from self._stage(run, n_points, recorder)
            result = result_of(stage, tails)
            would_end = n_points == self.sizes[-1] or self._is_met(result, stage, tails)
            if would_end and self.look_size and tails is None and stage.points:
                tails = yield self._look(stage.cell.integrand, stage.points)
                result = result_of(stage, tails)
            if self._is_met(result, stage, tails) and (confirmed := (yield from run.confirm())):
                stage = confirmed
                result = result_of(stage, tails)
            row = self.row(n_points)
            if recorder and not recorder.holds_other_revision(row, result.estimates):
                recorder.finish_stage(row, result.variables(), self.confidence)
            if tolerance is None or stage.is_hopeless or self._is_met(result, stage, tails):
                break
            n_points = yield from run.next_size()
        result = replace(result, n_evaluations=run.spent)
        result = with_logbook_entries(result, integrand, probed.own_outputs)
        warnings = [*stage.remarks, *_warnings(result.shaped(probed.form), stage.doubts(tails))]
        if self._is_met(result, stage, tails, last=n_points is None):
            return replace(result, status="converged"), warnings
        if tolerance is None or tolerance.atol is None:
            return result, warnings
        remedy = stage.remedy(tails) or self._size_limit(stage.cell.integrand, stage.cell.n_points)
        missed = tolerance.shortfall(result, stage, remedy)
        if integrand.handling.keep_samples and not remedy:
            room = room_words(most_kept(integrand, len(probed.integrands)))
            missed = Message(missed, " ", room, ".")
        return replace(result, status="not_converged"), [missed, *warnings]

    def _size_limit(self, integrand: Integrand, n_points: int) -> str | None:
        """Words for the user if the method has no rule larger than this, or else None."""
        try:
            larger = 2 * power_of_two_below(2 * n_points - 1)
            larger = prime_below(larger) if self.method.prefers_primes else larger
            self.method.check(integrand, larger, self.n_estimates)
        except InputError as error:
            return Message("The method has no larger rule. ", error.message)
        return None

    def _from_earlier_revision(
        self, integrand: Integrand, result_of: Callable[..., Result], recorder: Recorder
    ) -> tuple[Result, list[str]] | None:
        """A stored stage that already answers this call, and so needn't be paid for again."""
        if self.statistic != MEAN:
            return None
        spent = 0
        for n_points, plan, summary, seconds in earlier_stages(recorder, self.method, self.at):
            cell, spent = self.cell(integrand, n_points), spent + plan.n_evaluations
            stage = Finished(self.method, cell, plan, summary, seconds, self.confidence)
            result = result_of(stage, None)
            if self._is_met(result, stage, None):
                result = replace(result, status="converged", n_evaluations=spent)
            elif self.tolerance or n_points != self.sizes[0]:
                continue
            return result, _warnings(result, stage.doubts(None))
        return None

    def _look(self, integrand: Integrand, points: PointSet) -> Look:
        """The work of the look into the tails.

        It is kept with the first stage, so that a run to any tolerance finds it in a store.
        """
        stream = Stream(self.seed, self.method.name, 0, 0)
        return Look((*self.row(self.sizes[0]).key, 0), integrand, points, stream, self.look_size)

    def _is_met(
        self, result: Result, stage: Stage, tails: Tails | None, *, last: bool = False
    ) -> bool:
        if self.tolerance is None:
            return False
        is_narrow = self.tolerance.is_met(
            result, stage, is_sequential=self.is_sequential, last=last
        )
        return is_narrow and stage.is_credible(tails, last=last)

    def cheaper_by(self, evaluations: int, integrand: Integrand) -> "Stages":
        """The stages that fit ``max_evaluations`` once so many evaluations are taken from it."""
        tolerance = self.tolerance
        if tolerance is None or tolerance.max_evaluations is None:
            return self
        return self._within(tolerance.max_evaluations - evaluations, integrand)

    def with_room_for_samples(self, probed: Probed) -> "Stages":
        """The stages whose samples can all be kept.

        A tolerance gives up as much of its default budget as the kept samples demand.
        """
        stages, integrand = self, probed.integrands[self.at]
        most = most_kept(integrand, len(probed.integrands))
        if self.most_evaluations > most and self.tolerance and not self.tolerance.max_evaluations:
            stages = self._within(most, integrand)
        if stages.cost > most:
            raise no_room(stages.cost, most)
        return stages

    def _within(self, max_evaluations: int, integrand: Integrand) -> "Stages":
        """The stages of a tolerance under a smaller budget."""
        assert self.tolerance is not None
        rest = replace(self.tolerance, max_evaluations=max_evaluations)
        sizes = self.statistic.sizes(rest, self.method, integrand, self.n_estimates)
        stages = replace(self, tolerance=rest).with_sizes(sizes, integrand)
        return replace(stages, look_size=min(stages.look_size, self.look_size))

    def _stage(self, run: Run, n_points: int, recorder: Recorder | None) -> Rounds[Stage]:
        """Run one stage, and tell the store if it fails.

        A stored stage is asked for again, and its sums then come from the journal.
        """
        if recorder:
            recorder.begin_stage(n_points)
        try:
            return (yield from run.stage(n_points))
        except FAULTS as error:
            if recorder:
                recorder.fail(self.row(n_points), range(1), Failure(error).message, error)
            raise

    def _result(
        self,
        outputs: tuple[Any, ...] | None,
        settings: dict[str, Any],
        stage: Stage,
        tails: Tails | None,
    ) -> Result:
        def per_output(values: Floats) -> Any:
            return values if outputs else without_single_output(values)

        return Result(
            estimate=per_output(stage.estimate),
            error=per_output(stage.error(tails, is_blind=not self.look_size)),
            estimates=per_output(stage.estimates),
            n_evaluations=stage.plan.n_evaluations,
            status="complete",
            confidence=self.confidence,
            method=self.method.as_name(self.n_estimates),
            n_points=stage.cell.n_points,
            seed=self.seed,
            outputs=outputs,
            choices=stage.plan.choices,
            seconds=stage.seconds,
            settings=settings,
            log=stage.cell.integrand.log,
        )

    def cell(self, integrand: Integrand, n_points: int) -> Cell:
        stream = Stream(self.seed, self.method.name, n_points, 0)
        return Cell(integrand, n_points, self.n_estimates, stream)

    def row(self, n_points: int) -> Row:
        return Row(n_points, self.method.name, self.at)


def _warnings(result: Result, doubts: list[str]) -> list[str]:
    """One warning for all outputs whose bars are in doubt, or none."""
    is_derived = result.settings.get("kind") and result.form.parts
    outputs = result.form.names() if is_derived else result.outputs
    labels = [f" of output {label!r}" for label in outputs] if outputs else [""]
    reasons = [(label, why) for label, why in zip(labels, doubts, strict=True) if why]
    if not reasons:
        return []
    (label, why), *others = reasons
    more = f" The same holds for {len(others)} more." if others else ""
    return [f"Don't trust the error bar{label}: {why}.{more}"]
