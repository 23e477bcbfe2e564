"""The least error bar: what the pilot knows of errors that the spread of the rows can't show."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from medqmc_dask._sampling.doubts import CONSTANT
from medqmc_dask._sampling.fitted import FITTED
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._types import Floats
from medqmc_dask.methods._auto.archive import Pool
from medqmc_dask.methods._auto.control import Control
from medqmc_dask.methods._auto.design import Design
from medqmc_dask.methods._auto.pilot import Pilot
from medqmc_dask.methods._auto.race import Trial
from medqmc_dask.methods._auto.sampler import Sample
from medqmc_dask.methods._auto.tuning import TUNING

_FEWEST_LOOKS = 150  # Evaluations of the pilot, after which an output may be taken for constant.
FEW_FOR_WEIGHTS = 4  # In so few dimensions, the weights of a wide look can be believed.
_REACH = 7.8  # Beyond 8.2 standard deviations no quantile tells two points apart.
_OUT_OF_REACH = (
    "the integral is infinite, or a part of it lies further out than this density's quantiles "
    "reach. For the second, take the standard normal density and map its points in the integrand"
)
_FAILS = "the integrand fails in a part of the tails that matters"
_UNSETTLED = "the pilot has not yet found where the integral lies, so allow more evaluations"


@dataclass(frozen=True)
class Evidence:
    """All that is known of a finished rule.

    ``lost`` is the chance of the far points at which the integrand failed, and ``last_look`` a
    wide sample that the pilot has not seen.
    """

    pilot: Pilot
    design: Design
    control: Control | None
    summary: Summary
    lost: float
    last_look: Sample | None = None

    def details(self) -> dict[str, Any]:
        """For each output the least 95% bar and any reason for doubt, and the bar's allowances."""
        summary, pilot = self.summary, self.pilot
        span = summary.span
        floor, doubts = np.zeros(len(span)), np.full(len(span), "", object)
        doubts[(span == 0) & (len(summary.sizes) > 1)] = CONSTANT
        if pilot.archive:
            pool = pilot.archive.pool
            doubts[~pool.varies & (pilot.sampler.spent >= _FEWEST_LOOKS)] = ""
            floor = self._floor(pool, span, doubts)
        allowances = _allowances(pilot, self.design)
        return {"floor": floor, "doubts": doubts.tolist(), "allowances": allowances}

    def _floor(self, pool: Pool, span: Floats, doubts: NDArray[np.object_]) -> Floats:
        """The least bar. Where that can't be trusted either, it fills in ``doubts``."""
        summary, design, count = self.summary, self.design, sum(self.summary.sizes)
        log_scale = 0.0 if summary.log_scale is None else summary.log_scale
        units = np.exp(np.clip(pool.log_units[:, 0] - log_scale, -745, 700))
        ends = np.array([summary.lowest.min(axis=0), summary.highest.max(axis=0)])
        lowest, highest = (ends - pool.levels[:, 0]) / units
        unseen = _unseen(pool, design, self.control, lowest, highest)
        noise = _noise(self.pilot, pool, design, self.control) / count
        floor = np.maximum(TUNING.unseen_floor * unseen, TUNING.spectrum_floor * noise)
        if not design.is_located:
            floor = np.maximum(floor, self._hidden_event(pool, lowest, highest))
        if not (design.is_located and self.pilot.sampler.integrand.density.is_standard_normal):
            is_clipped = pool.reach > _REACH
            clipped = np.abs(pool.offsets[:, is_clipped]) @ np.exp(pool.log_weights[is_clipped])
            floor += TUNING.unseen_floor * clipped
            doubts[clipped > TUNING.most_clipped] = _OUT_OF_REACH
        lost = self.lost * np.maximum(span, pool.failed_size * units) if self.lost else 0.0
        doubts[lost > TUNING.most_lost * summary.magnitudes.mean(axis=0)] = _FAILS
        if design.is_located and not self.pilot.is_settled:
            mass = np.abs(summary.estimates.mean(axis=0) - pool.levels[:, 0])
            is_thin = span / count > TUNING.unsettled_share * mass
            doubts[is_thin | self.pilot.is_exploring] = _UNSETTLED
        return np.asarray(floor * units + lost)

    def _hidden_event(self, pool: Pool, lowest: Floats, highest: Floats) -> Floats:
        """A bound on an event that only wide looks have hit, whose values stand apart from all.

        In many dimensions their weights say little. So the event is taken for a half-space, as far
        out as the share of the hits suggests.
        """
        name = f"scale{TUNING.tail_scale}"
        looks = [s for s in (*pool.samples, self.last_look) if s and s.design.look == name]
        if not looks or len(pool.x) <= FEW_FOR_WEIGHTS:
            return np.zeros(len(lowest))
        offsets = np.nan_to_num(np.hstack([pool.scaled(look.values) for look in looks]))
        order = np.argsort(-np.abs(offsets), axis=1, kind="stable")[:, : offsets.shape[1] // 3 + 1]
        sizes = np.take_along_axis(np.abs(offsets), order, axis=1)
        logs = np.concatenate([self.design.mixture.log_ratio(s.x, s.squares) for s in looks])
        weighted = np.maximum.accumulate(sizes * np.exp(-logs)[order], axis=1)
        is_void = sizes[:, :-1] > TUNING.void * np.maximum(sizes[:, 1:], 1.0)
        is_void &= weighted[:, :-1] > 2 * np.maximum(highest, -lowest)[:, None]
        hits = np.arange(1, sizes.shape[1])
        is_void &= (hits > 1) | (self.last_look is None)  # Of many, one stands apart by chance.
        shares = np.minimum((hits + 2 * np.sqrt(hits) + 1) / offsets.shape[1], 0.5)
        bounds = is_void * sizes[:, :-1] * ndtr(TUNING.tail_scale * ndtri(shares))
        return np.asarray(bounds.max(axis=1, initial=0.0))


def _allowances(pilot: Pilot, design: Design) -> tuple[float, float]:
    """Those of ``mean_half_width``. The whole lattice is at worst as good as independent rows."""
    if pilot.archive is None:
        return FITTED.mean_tail_allowance, FITTED.mean_allowance
    is_narrow = design.basis.breadth <= TUNING.narrow_breadth and not design.basis.rotation
    is_narrow &= not (design.level or design.is_located or pilot.archive.pool.is_event)
    return TUNING.tail_allowance, TUNING.narrow_allowance if is_narrow else FITTED.mean_allowance


def _unseen(
    pool: Pool, design: Design, control: Control | None, lowest: Floats, highest: Floats
) -> Floats:
    """The part of the integral that the pilot's points show beyond the final values' range."""
    weights = pool.weights_under(design)
    centre = 0.0 if design.centre is None or pool.log else pool.scaled(design.centre[:, None])
    weighted = centre + (pool.offsets - centre) * weights
    excess = np.maximum(weighted - highest[:, None], lowest[:, None] - weighted).clip(0)
    excess[np.isnan(pool.values)] = 0.0
    if control and (beyond := excess.any(axis=0)).any():  # What it explains is not unseen.
        rest = pool.offsets[:, beyond] - centre - control.at(pool.x[:, beyond])
        excess[:, beyond] = np.minimum(excess[:, beyond], np.abs(rest) * weights[beyond])
    return np.asarray(excess @ np.exp(pool.log_weights - np.log(weights + 1e-300)))


def _noise(pilot: Pilot, pool: Pool, design: Design, control: Control | None) -> Floats:
    """A trial's noise times its size.

    The error of a step falls as 1/N, and all rows may tie on it. A trial's spectrum still shows it.
    """
    trial = pilot.trial_of(design)
    if trial is None or design.is_located:
        return np.zeros(len(pool.levels))
    noise = control.noise if control else Trial.of(trial, pool).noise
    return np.asarray(2**noise.bits * noise.size * pool.varies)
