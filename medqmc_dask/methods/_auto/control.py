"""A polynomial as a control variate: whether it helps a design, and its error on the final rows."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from medqmc_dask._kernels.integers import power_of_two_below
from medqmc_dask._points.mixtures import Gaussian, Mixture, MixturePoints
from medqmc_dask._points.sequences import Block
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.reducers import ExactSums
from medqmc_dask._sampling.steered import SteeredBatches
from medqmc_dask._sampling.work import Key
from medqmc_dask._types import Flags, Floats, Ints
from medqmc_dask.inputs._densities import standard_density
from medqmc_dask.methods._auto.archive import Pool
from medqmc_dask.methods._auto.design import Design
from medqmc_dask.methods._auto.noise import Noise
from medqmc_dask.methods._auto.polynomials import MOST_COORDINATES, Polynomial
from medqmc_dask.methods._auto.sampler import Sample, Sampler
from medqmc_dask.methods._auto.tuning import TUNING

_MOST_OUTPUTS = 64
_MOST_EXTRAPOLATED = 16  # A trial tells of a lattice of up to so many times the pool.
_BATCH_VALUES = 2**16  # Coordinates, or outputs, in one batch of a polynomial.
_MARK_SCALE = 1e6  # Polynomials whose means differ by over 1e-9 get different marks.


@dataclass(frozen=True, eq=False)
class Control:
    """A polynomial in the design's coordinates ``rows``, for f less the design's centre.

    It is in the pool's ``units``. ``noise`` is what it left in a trial that it wasn't fitted to.
    """

    design: Design
    rows: Ints
    polynomial: Polynomial
    units: Floats
    noise: Noise
    name: str = "control"

    @property
    def terms(self) -> int:
        """How many are subtracted. With none, its ``noise`` still bounds any step in f."""
        return int(self.polynomial.coefficients.any(axis=0).sum())

    def errors(self, means: Floats) -> Floats:
        """The errors of rows, from their ``(k, outputs)`` answers to ``sums``."""
        return (means - self.polynomial.coefficients[:, 0]) * self.units

    def at(self, x: Floats) -> Floats:
        """Its ``(outputs, n)`` values at normal coordinates."""
        return self.polynomial.at_normal(_own(self.design, self.rows, x))

    def sums(self, name: Key, block: Block, n: int) -> "_Sums":
        """The work that applies the rows of a block to the polynomial, and not to the integrand."""
        part = self.design.mixture.parts[0]
        places = np.array([self.rows.tolist().index(row) for row in part.rows], np.int64)
        mixture = Mixture((Gaussian(len(self.rows), places, part.scales),))
        density = standard_density(self.polynomial.is_flat)
        outputs = len(self.polynomial.coefficients)
        batch = power_of_two_below(_BATCH_VALUES // max(len(self.rows), outputs, 2))
        integrand = Integrand(self.polynomial, len(self.rows), density, True, batch, (outputs,))
        block, tent = block.coordinates(np.r_[self.rows, 0]), self.design.fold != "plain"
        points, sizes = MixturePoints(density, mixture, block, tent), (n,) * len(block.shifts)
        points_of = partial(MixturePoints.of_rows, points)
        work = _Sums(name, integrand, sizes, points_of, ExactSums(sizes))
        work.tags = (_MARK_SCALE * float(self.polynomial.coefficients[:, 0].sum()),)
        return work


class _Sums(SteeredBatches):
    """Batches of a polynomial. They count as no evaluations, and are too cheap to store."""

    inner_rounds = 0
    other_seconds = 2e-3

    def evaluations(self, items: range) -> float:
        return 0

    def encode(self, total: Any) -> None:
        return None


def _own(design: Design, rows: Ints, x: Floats) -> Floats:
    rotation = design.basis.rotation
    return rotation.coordinates(x, rows) if rotation else x[rows]


def _data(design: Design, pool: Pool) -> tuple[Ints, Floats, Floats] | None:
    """A polynomial's coordinates, and the pool's points in them and weights for a fit.

    Far points count for more than their chance, which keeps the polynomial sane out there.
    """
    usable = ~np.isnan(pool.values).any(axis=0)
    if pool.log or design.is_located or len(pool.values) > _MOST_OUTPUTS or not pool.varies.any():
        return None
    count = min(MOST_COORDINATES, int(usable.sum()) // 3)
    wide = design.mixture.parts[0].rows
    rows = np.array([*dict.fromkeys([*design.basis.leading[:count], *wide])], np.int64)
    if len(rows) > 2 * MOST_COORDINATES:
        return None
    weights = np.exp(pool.log_weights - np.quantile(pool.log_weights, 0.6)).clip(max=1)
    return rows, _own(design, rows, pool.x), usable * weights**TUNING.far_power


def misfit_of(design: Design, pool: Pool, is_flat: Flags) -> float:
    """The share of the variance that a polynomial leaves."""
    if (data := _data(design, pool)) is None:
        return 1.0
    rows, x, weights = data
    return Polynomial.fit(x, pool.offsets, weights, is_flat[rows])[1]


def find_control(
    design: Design, pool: Pool, trial: Sample, sampler: Sampler, n_points: int | None
) -> Control | None:
    """Fit a polynomial to the pool without ``trial``, and keep it for the outputs that it helps.

    That is judged for a lattice of ``n_points``. None stands for the rows of a growing one, by
    whose spread a tolerance stops, and which are about as large as the pool.
    """
    if (data := _data(design, pool)) is None:
        return None
    (rows, x, weights), is_flat = data, sampler.is_flat
    others = pool.among(lambda sample: sample is not trial)
    fit = Polynomial.fit(x[:, others], pool.offsets[:, others], weights[others], is_flat[rows])
    if (polynomial := fit[0]) is None:
        return None
    values, antithetic = pool.scaled(trial.values), trial.design.is_antithetic
    fitted = polynomial.at_normal(_own(design, rows, trial.x))
    before = Noise.of(np.nan_to_num(values), trial.weights, antithetic)
    after = Noise.of(np.nan_to_num(values - fitted), trial.weights, antithetic)
    n_points = min(n_points or len(weights), _MOST_EXTRAPOLATED * len(weights))
    is_early = 4 * trial.size > len(weights)  # Then the trial's points allow many more terms.
    gain = TUNING.control_gain
    if sampler.first_basis.is_known:  # A few coordinates get high degrees, which go wild at a kink.
        is_early, gain = is_early and fit[1] < TUNING.known_misfit, TUNING.known_gain
    # What a polynomial leaves has a flatter spectrum, so a larger rule gains less on it.
    rates = np.clip(TUNING.control_rate * (before.steepness - after.steepness), 0, 0.6)
    slower = rates * math.log2(n_points / trial.size)
    helps = after.bits + slower < before.bits + (TUNING.refit_gain if is_early else -gain)
    # Far out a polynomial grows, even where f does not, and a trial doesn't show what that costs.
    far = pool.weights_under(design) * (weights > 0)
    own = pool.tail_error(pool.offsets, far, np.nan_to_num(values) * trial.weights, n_points)
    rests, seen = pool.offsets - polynomial.at_normal(x), np.nan_to_num(values - fitted)
    left = pool.tail_error(rests, far, seen * trial.weights, n_points)
    helps &= is_early | (
        left < np.hypot(own, TUNING.control_tails * 2**before.bits * trial.size / n_points)
    )
    if helps.any() and is_early:
        polynomial = Polynomial.fit(x, pool.offsets, weights, is_flat[rows])[0] or polynomial
    elif helps.any():
        polynomial = polynomial.refitted(x, pool.offsets, weights)
    coefficients = polynomial.coefficients.copy()
    if design.centre is not None:
        coefficients[:, 0] -= pool.scaled(design.centre[:, None])[:, 0]
    polynomial = replace(polynomial, coefficients=coefficients * helps[:, None])
    noise = replace(after, bits=np.minimum(after.bits, before.bits))
    return Control(design, rows, polynomial, np.exp(pool.log_units[:, 0]), noise)
