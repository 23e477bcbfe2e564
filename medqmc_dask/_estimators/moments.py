"""``moments``: the mean and the standard deviation, from the same points."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np

from medqmc_dask._estimators.bars import Finished, Stage
from medqmc_dask._estimators.layout import Layout, labelled_axis
from medqmc_dask._estimators.mean import Mean, MeanRun
from medqmc_dask._estimators.options import Options
from medqmc_dask._estimators.running import estimate
from medqmc_dask._estimators.statistic import Run
from medqmc_dask._points.mixtures import Gaussian, Mixture
from medqmc_dask._report.composites import Moments
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.doubts import ALL_ZERO, CONSTANT
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.intervals import ROUNDING
from medqmc_dask._sampling.tails import Tails
from medqmc_dask._sampling.work import Rounds
from medqmc_dask._store.recorder import Recorder
from medqmc_dask._types import Floats
from medqmc_dask.methods._auto.design import Design
from medqmc_dask.methods._auto.quiet import quietly
from medqmc_dask.methods._auto.sampler import Sampler

if TYPE_CHECKING:
    from medqmc_dask._estimators.stages import Stages

_LAYOUT = Layout(labelled_axis("moment", ["mean", "std"]), has_parts=True)
_DEFAULT_SHARE = 1e-3  # The aim where none is given, of the standard deviation.
_LARGEST = 1e140  # In units of the first points' spread. Its square is still a usable value.


def moments(
    func: Callable[..., Any], dim: int | Iterable[int] | None = None, **options: Unpack[Options]
) -> Moments:
    """Estimate the mean and the standard deviation of func(Y), each with an error bar.

    A few first points give a centre c. Then f − c and its square are integrated on the same points,
    as `integrate` would do it. So a mean that is huge beside the spread, such as 1e9 beside 1,
    costs no accuracy. The error bar of the standard deviation needs a finite fourth moment.

    Parameters
    ----------
    func : callable
        The model, which is called like the integrand of `integrate`. Each of its outputs gets a
        mean and a standard deviation of its own.
    dim : int or list of int, optional
        The number of coordinates, as in `integrate`.
    **options
        Any option of `integrate` except ``log``. A tolerance holds for both results. With neither
        a size nor a tolerance, the run aims at an error of 0.1% of the standard deviation.

    Returns
    -------
    Moments
        Its attributes ``mean`` and ``std`` are each a `Result`.

    Examples
    --------
    >>> m = moments(lambda y: 1e9 + 3 * y[:, 0] + 4 * y[:, 1], 2, n_evaluations=5000, rng=1)
    >>> round(m.mean.estimate), round(m.std.estimate, 1)
    (1000000000, 5.0)
    """
    result: Moments = estimate(MeanAndSpread(), func, dim, **options)
    return result


@dataclass(frozen=True)
class MeanAndSpread(Mean):
    """The statistic of `moments`. Its prelude finds the centre.

    The prelude has an odd number of points, so that no two values lie equally far from their mean.
    """

    kind: ClassVar[str] = "moments"
    prelude: ClassVar[int] = 23

    def attrs(self) -> dict[str, Any]:
        return {"kind": self.kind}

    def layout(self, integrand: Integrand) -> Layout:
        return _LAYOUT

    def run(self, stages: "Stages", integrand: Integrand, recorder: Recorder | None) -> Run:
        return _MomentsRun(stages, integrand, recorder)

    def present(self, result: Result, parts: dict[str, Result]) -> Moments:
        return Moments(result, **parts)


@dataclass(frozen=True, kw_only=True)
class _Centred(Integrand):
    """The outputs of ``inner`` less ``centre`` and over ``scale``, and then their squares."""

    inner: Integrand
    centre: Floats = field(compare=False)
    scale: Floats = field(compare=False)

    def __call__(self, y: Floats) -> Floats:
        return self._powers(self.inner(y))

    def _powers(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            offsets = (values - self.centre[:, None]) / self.scale[:, None]
            offsets = np.where(np.isfinite(values), offsets.clip(-_LARGEST, _LARGEST), values)
            return np.vstack([offsets, offsets * offsets])

    @property
    def stand_ins(self) -> Floats | None:
        own = self.inner.stand_ins
        return None if own is None else self._powers(own[:, None])[:, 0]

    def as_returned(self, values: Floats) -> Floats:
        return self.centre[:, None] + self.scale[:, None] * values[: len(self.centre)]


class _MomentsRun:
    """A `Run` that finds the centre, and then runs the mean of the centred integrand."""

    def __init__(self, stages: "Stages", integrand: Integrand, recorder: Recorder | None) -> None:
        self._stages, self._integrand, self._recorder = stages, integrand, recorder
        cell = stages.cell(integrand, 0)
        cell = replace(cell, stream=replace(cell.stream, label="centre"))
        self._sampler = Sampler(cell, (*stages.row(0).key, 0, "centre"))
        self._means: MeanRun | None = None

    @property
    def spent(self) -> int:
        return self._sampler.spent + (self._means.spent if self._means else 0)

    def _centred(self) -> Rounds[_Centred]:
        sampler, inner = self._sampler, self._integrand
        plain = Design(sampler.first_basis, Mixture((Gaussian(inner.dim),)))
        values = (yield from sampler.sample(plain, MeanAndSpread.prelude)).values
        first = np.nan_to_num(np.fmax.reduce(values, 1))  # The largest value that has not failed.
        offsets = np.nan_to_num(values - first[:, None])
        spread = np.abs(offsets).max(axis=1)
        size = np.where(spread > 0, spread, np.abs(first))
        own: dict[str, Any] = vars(inner) | {"shape": (2 * inner.n_outputs,)}
        scale = np.ldexp(1.0, np.frexp(size)[1])  # A power of two, by which division is exact.
        return _Centred(**own, inner=inner, centre=first + offsets.mean(axis=1), scale=scale)

    def stage(self, n_points: int) -> Rounds[Stage]:
        if self._means is None:
            centred = yield from quietly(self._centred())
            self._means = MeanRun(self._stages, centred, self._recorder)
        return self._read((yield from self._means.stage(n_points)))

    def next_size(self) -> Rounds[int | None]:
        assert self._means is not None, "a stage comes first"
        return self._means.next_size()

    def confirm(self) -> Rounds[Stage | None]:
        assert self._means is not None, "a stage comes first"
        confirmed = yield from self._means.confirm()
        return self._read(confirmed) if confirmed else None

    def _read(self, means: Finished) -> "_Moments":
        plan = replace(
            means.plan, pilot_evaluations=means.plan.pilot_evaluations + self._sampler.spent
        )
        seconds = means.seconds + self._sampler.seconds
        stage = _Moments(means.method, means.cell, plan, means.summary, seconds, means.confidence)
        if logbook := self._integrand.logbook:
            logbook.fit_weights_to(stage.moments(means.estimate)[0])
        return stage


@dataclass(frozen=True)
class _Moments(Finished):
    """The means of the centred values and of their squares, reported as a mean and a spread."""

    @property
    def _centred(self) -> _Centred:
        assert isinstance(self.cell.integrand, _Centred)
        return self.cell.integrand

    def _flat(self, pair: Any) -> Any:
        """From arrays ``(..., outputs)`` of the mean and of the standard deviation."""
        return _LAYOUT.flat(np.stack(pair, axis=-2)[..., None], self._centred.inner.form)

    def moments(self, means: Floats) -> tuple[Floats, Floats]:
        first, second = np.split(means, 2, axis=-1)
        centred = self._centred
        std = np.sqrt(np.maximum(second - first * first, 0))
        return centred.centre + centred.scale * first, centred.scale * std

    @cached_property
    def estimate(self) -> Floats:
        return np.asarray(self._flat(self.moments(self._means)))

    @property
    def estimates(self) -> Floats:
        return np.asarray(self._flat(self.moments(self.summary.estimates)))

    @property
    def default_aim(self) -> Floats:
        mean, std = self.moments(self._means)
        return np.asarray(self._flat([_DEFAULT_SHARE * std + 4 * ROUNDING * np.abs(mean)] * 2))

    def error(self, tails: Tails | None, *, is_blind: bool = False) -> Floats:
        """The bars of the mean and of the standard deviation, from those of the two means.

        The values are rounded at the size of their offset, and so are both results.
        """
        (mean, std), scale = self.moments(self._means), self._centred.scale
        is_constant = (self.summary.lowest == self.summary.highest).all(axis=0)
        is_constant &= ~self.summary.highest.any(axis=0) & (len(self.summary.sizes) > 1)
        errors = np.where(is_constant, 0.0, super().error(tails, is_blind=is_blind))
        first, second = np.split(errors, 2)
        variance, offset = (std / scale) ** 2, np.abs(self._means[: len(mean)])
        with np.errstate(all="ignore"):
            reach = np.where(first < np.inf, second + first * (2 * offset + first), np.inf)
        below, above = (np.sqrt(np.maximum(variance + x, 0)) for x in (-reach, reach))
        spread = np.maximum(above - std / scale, std / scale - below)
        rounding = ROUNDING * np.abs(mean)
        return np.asarray(self._flat([scale * first + rounding, scale * spread + rounding]))

    def doubts(self, tails: Tails | None) -> list[str]:
        found = [CONSTANT if why == ALL_ZERO else why for why in super().doubts(tails)]
        first, second = np.split(np.array(found, object), 2)
        return list(self._flat([first, np.where(first == "", second, first)]))
