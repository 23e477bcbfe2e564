"""The pilot's samples as one weighted sample of the density, and what it says of the integrand.

Each point is weighted against all the mixtures that were sampled: the balance heuristic of Veach
and Guibas (1995). So far points from a wide look count for the little that they stand for.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from medqmc_dask._points.mixtures import Gaussian, Mixture, log_sum
from medqmc_dask._types import Flags, Floats
from medqmc_dask.methods._auto.design import Design
from medqmc_dask.methods._auto.sampler import Sample
from medqmc_dask.methods._auto.tuning import TUNING

_MOST_SAMPLES, _MOST_COORDINATES = 14, 2**22
_LARGEST_LOG = 300.0


class Archive:
    """Keeps the latest samples. ``levels`` are typical values of the outputs, ``(outputs, 1)``.

    ``is_ranked`` says whether the inputs' law has put the coordinates that matter first.
    """

    def __init__(self, levels: Floats, log: bool, is_ranked: bool) -> None:
        self._levels, self._log, self._is_ranked = levels, log, is_ranked
        self._samples: list[Sample] = []
        self._pool: Pool | None = None  # The latest, which may lack the samples added since.

    def add(self, samples: list[Sample]) -> None:
        """Where room is short, the old samples go, except for those that are still needed."""
        self._samples += samples
        while len(self._samples) > len(samples) and self._is_full():
            old = self._samples[: -len(samples)]
            self._samples.remove(next((s for s in old if not self._is_needed(s)), old[0]))

    def _is_full(self) -> bool:
        coordinates = sum(sample.x.size for sample in self._samples)
        return len(self._samples) > _MOST_SAMPLES or coordinates > _MOST_COORDINATES

    def _is_needed(self, sample: Sample) -> bool:
        """Whether it is one of the last two of its look, or the only one with other values."""
        level = -np.inf if self._log else self._levels
        varying = (each for each in reversed(self._samples) if (each.values != level).any())
        if next(varying, None) is sample and next(varying, None) is None:
            return True
        later = self._samples[self._samples.index(sample) + 1 :]
        name = sample.design.look
        return bool(name) and sum(other.design.look == name for other in later) < 2

    @property
    def pool(self) -> "Pool":
        samples, earlier = tuple(self._samples), self._pool
        if earlier and earlier.samples == samples:
            return earlier
        self._pool = Pool(samples, self._levels, self._log, self._is_ranked)
        if earlier:
            self._pool.inherit(earlier)
        return self._pool


@dataclass(frozen=True, eq=False)
class Pool:
    """The samples as one. ``levels``, ``log`` and ``is_ranked`` are those of the archive."""

    samples: tuple[Sample, ...]
    levels: Floats
    log: bool
    is_ranked: bool
    _log_ratios: dict[Gaussian, Floats] = field(default_factory=dict)  # Of each, at all points.

    @cached_property
    def x(self) -> Floats:
        """The ``(dim, n)`` points."""
        return np.concatenate([sample.x for sample in self.samples], axis=1)

    @cached_property
    def values(self) -> Floats:
        """The ``(outputs, n)`` raw values."""
        return np.concatenate([sample.values for sample in self.samples], axis=1)

    @cached_property
    def squares(self) -> Floats:
        return np.concatenate([sample.squares for sample in self.samples])

    @cached_property
    def reach(self) -> Floats:
        return np.concatenate([sample.reach for sample in self.samples])

    @cached_property
    def _mixture(self) -> Mixture:
        """All that was sampled. Its shares are numbers of points."""
        parts = tuple(part for sample in self.samples for part in sample.mixture.parts)
        counts = tuple(each.size * share for each in self.samples for share in each.mixture.shares)
        return Mixture(parts, counts)

    @cached_property
    def log_weights(self) -> Floats:
        """The logarithms of the points' weights, whose sum is about 1."""
        return -self.log_ratio(self._mixture)

    def log_ratio(self, mixture: Mixture) -> Floats:
        """Its log(q/φ) at all points."""
        known = self._log_ratios
        for part in mixture.parts:
            if part not in known:
                known[part] = part.log_ratio(self.x, self.squares)
        return mixture.combined([known[part] for part in mixture.parts])

    def inherit(self, earlier: "Pool") -> None:
        """Take over the densities at the points that an earlier pool had, which come first."""
        kept = earlier.among(self.samples.__contains__)
        new = slice(np.count_nonzero(kept), None)
        for part in earlier._log_ratios.keys() & self._mixture.parts:
            added = part.log_ratio(self.x[:, new], self.squares[new])
            self._log_ratios[part] = np.concatenate([earlier._log_ratios[part][kept], added])

    def among(self, chosen: Callable[[Sample], bool]) -> Flags:
        """For each point, whether its sample is chosen."""
        return np.repeat([*map(chosen, self.samples)], [each.size for each in self.samples])

    @cached_property
    def log_distances(self) -> Floats:
        """log|f - level|. Logarithms have the level zero, and a failed point is at the level."""
        logs = self.values if self.log else np.log(np.abs(self.values - self.levels))
        return np.where(np.isnan(logs), -np.inf, logs)

    @cached_property
    def log_units(self) -> Floats:
        """log E|f - level| for each output, ``(outputs, 1)``. It is 0 where nothing varies."""
        logs = log_sum(self.log_distances + self.log_weights, axis=1)[:, None]
        return np.where(np.isfinite(logs), logs, 0.0)

    @cached_property
    def varies(self) -> Flags:
        """For each output, whether it has shown more than one value."""
        return np.asarray(np.fmax.reduce(self.values, 1) > np.fmin.reduce(self.values, 1))

    def scaled(self, values: Floats) -> Floats:
        """f - level in units of its mean size, so that all outputs count alike. NaN stays NaN."""
        if self.log:
            return np.exp(np.minimum(values - self.log_units, _LARGEST_LOG))
        offsets = values - self.levels
        sizes = np.minimum(np.log(np.abs(offsets)) - self.log_units, _LARGEST_LOG)
        return np.asarray(np.sign(offsets) * np.exp(sizes))

    @cached_property
    def offsets(self) -> Floats:
        """The pool's own ``scaled`` values, with failed points at the level."""
        return np.nan_to_num(self.scaled(self.values))

    @cached_property
    def log_target(self) -> Floats:
        """What a located design should be proportional to, over the density: all outputs' sizes."""
        logs = self.log_distances - self.log_units
        return log_sum(logs[self.varies] if self.varies.any() else logs)

    @cached_property
    def is_event(self) -> bool:
        """Whether many values are just the level, and the others lie in regions."""
        return bool(np.count_nonzero(self.log_target == -np.inf) > 2 + 0.02 * len(self.log_target))

    @cached_property
    def concentrations(self) -> Floats:
        """E t² / (E t)² for t = |f - level|, in each output that varies."""
        logs = log_sum(2 * (self.log_distances - self.log_units) + self.log_weights, axis=1)
        return np.exp(np.minimum(logs[self.varies], _LARGEST_LOG))

    @cached_property
    def plain_sizes(self) -> Floats:
        """Each output's largest |offset| among plain points, ``(outputs, 1)``, and at least 1."""
        is_plain = self.among(lambda sample: not sample.design.look and not sample.design.level)
        return np.asarray(np.abs(self.offsets[:, is_plain]).max(axis=1, keepdims=True, initial=1.0))

    @cached_property
    def has_tails(self) -> bool:
        """Whether wider points have clearly larger values than plain ones."""
        return bool((np.abs(self.offsets) > 1.2 * self.plain_sizes).any())

    @property
    def is_all_concentrated(self) -> bool:
        return bool(self.concentrations.min() > TUNING.must_locate)

    @cached_property
    def failed_size(self) -> Floats:
        """A high guess of each output's ``scaled`` value where the integrand fails."""
        return np.asarray(3 * np.abs(self.offsets).max(axis=1))

    @cached_property
    def failed_mass(self) -> Floats:
        """And of the part of the integral that lies there."""
        return np.asarray(self.failed_size * (np.isnan(self.values) @ np.exp(self.log_weights)))

    def effective_hits(self, points: Flags) -> float:
        """How many points of equal weight would tell as much of the target as these do."""
        logs = (self.log_target + self.log_weights)[points]
        return math.exp(2 * log_sum(logs) - log_sum(2 * logs))

    def weights_under(self, design: Design) -> Floats:
        """The weight that each point would have under this design."""
        return np.exp(np.minimum(-self.log_ratio(design.mixture), _LARGEST_LOG))

    def tail_error(self, values: Floats, weights: Floats, seen: Floats, n_points: float) -> Floats:
        """The error of a rule from the pool's ``values`` whose weighted size passes those ``seen``.

        Each adds its part of the integral, or one sample's worth if that is less.
        """
        weighted, lowest, highest = values * weights, seen.min(axis=1), seen.max(axis=1)
        excess = np.maximum(np.maximum(weighted - highest[:, None], lowest[:, None] - weighted), 0)
        masses = excess * np.exp(self.log_weights - np.log(weights + 1e-300))
        return np.asarray(np.sqrt((masses * np.minimum(excess / n_points, masses)).sum(axis=1)))
