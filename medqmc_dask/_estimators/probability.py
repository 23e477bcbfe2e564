"""``probability``: the chance that a margin passes a threshold, however small it is."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask._errors import InputError
from medqmc_dask._estimators.bars import EQUALS_TO_BELIEVE
from medqmc_dask._estimators.findings import Judge, Reading
from medqmc_dask._estimators.options import Options
from medqmc_dask._estimators.probed import Probed
from medqmc_dask._estimators.running import estimate
from medqmc_dask._estimators.tails.levels import Levels
from medqmc_dask._estimators.tails.scheme import Scene, TailStatistic
from medqmc_dask._estimators.tails.sums import TailSums
from medqmc_dask._messages import Name, Setting
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.intervals import ROUNDING
from medqmc_dask._sampling.sum_kernel import LARGEST_VALUE
from medqmc_dask._types import Floats
from medqmc_dask.methods._tails.events import Event
from medqmc_dask.methods._tails.pool import Pool

_DEFAULT_SHARE = 0.01  # The aim where none is given: of the probability, or of its complement.
_NEVER = (
    "no point was found on the {} side of the threshold, so the bar is only what so many plain "
    "points could have missed. If the integrand is an indicator, give the margin behind it"
)


def probability(
    func: Callable[..., Any],
    dim: int | Iterable[int] | None = None,
    *,
    below: ArrayLike | None = None,
    above: ArrayLike | None = None,
    **options: Unpack[Options],
) -> Result:
    """Estimate P(func(Y) < below) or P(func(Y) > above), even for a very rare event.

    Let ``func`` return a continuous margin, such as resistance minus load, and not an indicator of
    failure. A search follows the margin to the regions in which the event lies, whether they are
    one or many, flat or curved. The estimate then comes from fresh points that are drawn in those
    regions and weighted exactly, so the search brings no bias into it.

    Parameters
    ----------
    func : callable
        The margin, which is called like the integrand of `integrate`. Each of its outputs gets a
        probability of its own.
    dim : int or list of int, optional
        The number of coordinates, as in `integrate`.
    below, above : float or list of float, optional
        The threshold. Give one of the two; the default is ``below=0``. A value that equals the
        threshold counts on neither side. A list of thresholds becomes the first axis of the result.
    **options
        Any option of `integrate` except ``log``. The evaluations of the search come on top of the
        k·N of ``n_points``, but count towards ``n_evaluations`` and ``max_evaluations``. With
        neither a size nor a tolerance, the run aims at an error of 1% of the probability, or of
        its complement if that is smaller. A number as ``on_failure`` must be finite and differ from
        the thresholds. One beyond them counts a failed evaluation as part of the event.

    Returns
    -------
    Result
        The probability lies within ``estimate ± error``. In ``choices``, ``"regions"`` is the
        number of regions found, and ``"drift"`` says how many standard deviations out the main one
        lies.

    Raises
    ------
    InputError
        If ``func`` returns True or False, and a threshold doesn't lie between the two.

    Warns
    -----
    AccuracyWarning
        If the search may have missed a part of the event, or no point has met it.

    Examples
    --------
    >>> r = probability(lambda y: 15 - y.sum(axis=1), 9, n_evaluations=5000, rng=1)
    >>> f"{r.estimate:.1e}"
    '2.9e-07'
    """
    result: Result = estimate(Probability.of(below, above), func, dim, **options)
    return result


@dataclass(frozen=True)
class Probability(TailStatistic):
    """The statistic of `probability`.

    It measures the event or its complement, whichever is the rarer, so that no digits are lost near
    1.
    """

    kind: ClassVar[str] = "probability"

    @classmethod
    def of(cls, below: ArrayLike | None, above: ArrayLike | None) -> Self:
        if below is not None and above is not None:
            raise InputError("Give ", Name("below"), " or ", Name("above"), ", not both.")
        if above is not None:
            name, given = "above", above
        else:
            name, given = "below", 0.0 if below is None else below
        return cls(Levels.of(name, given, -LARGEST_VALUE, LARGEST_VALUE, example=0))

    @property
    def _sign(self) -> int:
        return 1 if self.levels.name == "above" else -1

    @property
    def _cuts(self) -> Floats:
        """The edges at the thresholds. A bin includes its lower edge."""
        values = np.array(self.levels.values)
        return np.nextafter(values, np.inf) if self._sign == 1 else values

    def check_stand_in(self, on_failure: object) -> None:
        super().check_stand_in(on_failure)
        is_number = isinstance(on_failure, Real) and not isinstance(on_failure, bool)
        if is_number and on_failure in self.levels.values:
            raise self.refused_stand_in(
                f"equals the threshold {on_failure}, so a failed evaluation would count on neither "
                "side."
            )

    def refused_stand_in(self, fault: str) -> InputError:
        side = self.levels.name
        farthest = max(self.levels.values) if side == "above" else min(self.levels.values)
        return InputError.about(
            "on_failure",
            f"{fault} To count a failed evaluation as part of the event, give a value {side} the "
            "threshold.",
            example=farthest + self._sign * max(1.0, abs(farthest)),
        )

    def check_values(self, probed: Probed) -> None:
        """Refuse an indicator whose values all lie on one side of a threshold."""
        if not all(probe.is_boolean for probe in probed.witnesses.values()):
            return
        stand_in = probed.first.integrand.handling.on_failure
        possible = [0.0, 1.0, stand_in] if isinstance(stand_in, float) else [0.0, 1.0]
        for threshold in self.levels.values:
            inside = [self._sign * (value - threshold) > 0 for value in possible]
            if all(inside) or not any(inside):
                raise InputError.about(
                    "func",
                    "returns True or False, which count as 1 and 0, so with ",
                    Setting(self.levels.name, threshold),
                    f" the event is {'certain' if all(inside) else 'impossible'}. Return the "
                    "margin behind the comparison, which lets the search find a rare event. Or, "
                    "for the probability of True, pass ",
                    Setting("above", 0.5),
                    ".",
                )

    def events(self, plain: Floats) -> list[Event]:
        events = []
        for threshold in self.levels.values:
            is_common = (self._sign * (plain - threshold) > 0).mean(axis=1) > 0.5
            events += [
                Event(output, -self._sign if common else self._sign, threshold, includes=common)
                for output, common in enumerate(is_common.tolist())
            ]
        return events

    def edges(self, events: list[Event], pool: Pool, k: int) -> Floats:
        return np.tile(np.sort(self._cuts), (len(pool.values), 1))

    def read(self, sums: TailSums, scene: Scene, judge: Judge) -> Reading:
        n_outputs, k = len(scene.edges), len(sums.weights)
        shape = (self.n_levels, n_outputs, 1)
        boundaries = scene.edges[0].searchsorted(self._cuts).repeat(n_outputs) + 1
        rare, heaviest = np.empty((2, k, len(scene.events)))
        for i, (event, boundary) in enumerate(zip(scene.events, boundaries, strict=True)):
            rare[:, i], heaviest[:, i] = (
                x[:, boundary] for x in sums.tails(event.output, event.sign)
            )
        chance, lost = judge.combine(rare), np.tile(sums.lost, self.n_levels)
        is_unseen = ~heaviest.any(axis=0)
        error = judge.half_width(rare, heaviest) / np.where(is_unseen, scene.plain_share, 1.0)
        doubts = sums.doubts(rare, heaviest, lost)
        doubts = np.where(doubts == "", scene.doubts, doubts)
        is_complement = np.array([event.sign != self._sign for event in scene.events])
        doubts[is_unseen] = [
            _NEVER.format("safe" if x else "far") for x in is_complement[is_unseen]
        ]
        is_believed = k * judge.n_points >= EQUALS_TO_BELIEVE
        remarks = tuple(
            f"{why[0].upper()}{why[1:]}." for why in set(doubts[is_unseen & is_believed])
        )
        doubts[is_unseen & is_believed] = ""
        estimate = np.where(is_complement, 1 - chance, chance).clip(0, 1)
        return Reading(
            estimate.reshape(shape),
            (error + lost + ROUNDING * estimate).reshape(shape),
            np.where(is_complement, 1 - rare, rare).reshape(k, *shape),
            np.where(is_unseen, np.inf, _DEFAULT_SHARE * chance).reshape(shape),
            doubts.reshape(shape),
            tuple(sorted(remarks)),
            is_hopeless=bool(is_believed and is_unseen.all()),
        )
