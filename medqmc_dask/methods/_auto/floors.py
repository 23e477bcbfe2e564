"""What the pilot knows of the error, and the spread of the rows can't show."""

from typing import Any

import numpy as np

from medqmc_dask._sampling.doubts import CONSTANT
from medqmc_dask._sampling.fitted import FITTED
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._types import Floats
from medqmc_dask.methods._auto.archive import Pool
from medqmc_dask.methods._auto.control import Control
from medqmc_dask.methods._auto.design import Design
from medqmc_dask.methods._auto.pilot import Pilot
from medqmc_dask.methods._auto.race import Trial
from medqmc_dask.methods._auto.tuning import TUNING

_FEWEST_LOOKS = 150  # Evaluations of the pilot, after which an output may be taken for constant.
_REACH = 7.0  # Beyond 8.2 standard deviations no quantile tells two points apart.
_OUT_OF_REACH = (
    "the integral lies further out than this density's quantiles reach. Take the standard normal "
    "density, and map its points inside the integrand"
)
_FAILS = "the integrand fails in a part of the tails that matters"
_UNSETTLED = "the pilot has not yet found where the integral lies, so allow more evaluations"


def judge(
    pilot: Pilot, design: Design, control: Control | None, summary: Summary, lost: float
) -> dict[str, Any]:
    """For each output the least 95% bar and any reason for doubt, and the bar's allowances.

    ``lost`` is the chance of the far points at which the integrand failed.
    """
    lowest, highest = summary.lowest.min(axis=0), summary.highest.max(axis=0)
    floor, doubts = np.zeros(len(lowest)), np.full(len(lowest), "", object)
    is_suspect = (lowest == highest) & (len(summary.sizes) > 1)
    if pilot.archive:
        pool = pilot.archive.pool
        log_scale = 0.0 if summary.log_scale is None else summary.log_scale
        units = np.exp(np.clip(pool.log_units[:, 0] - log_scale, -745, 700))
        ends = (np.array([lowest, highest]) - pool.levels[:, 0]) / units
        floor = units * np.maximum(
            TUNING.unseen_floor * _unseen(pool, design, control, *ends),
            TUNING.spectrum_floor * _noise(pilot, pool, design, control) / sum(summary.sizes),
        )
        is_suspect &= pool.varies | (pilot.sampler.spent < _FEWEST_LOOKS)
    doubts[is_suspect] = CONSTANT
    if lost:
        largest = np.maximum(highest - lowest, pool.failed_size * units)
        floor = floor + lost * largest
        doubts[lost * largest > TUNING.most_lost * summary.magnitudes.mean(axis=0)] = _FAILS
    if design.is_located and not pilot.is_settled:
        largest = (highest - lowest) / sum(summary.sizes)
        mass = np.abs(summary.estimates.mean(axis=0) - pool.levels[:, 0])
        doubts[(largest > TUNING.unsettled_share * mass) | pilot.is_exploring] = _UNSETTLED
    if design.drift > _REACH and not pilot.sampler.integrand.density.is_standard_normal:
        doubts[:] = _OUT_OF_REACH
    return {"floor": floor, "doubts": doubts.tolist(), "allowances": _allowances(pilot, design)}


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
