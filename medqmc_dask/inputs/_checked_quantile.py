"""The quantile of one tail: SciPy's own where that is sound, and a root where it is not.

SciPy's quantile can be NaN, infinite or plainly wrong, as for a normal truncated far out. It is
therefore held against the distribution function. Where the two disagree, the density decides.
"""

from functools import cached_property

import numpy as np

from medqmc_dask._types import Floats
from medqmc_dask.inputs._roots import LARGEST, invert_mass, invert_pdf
from medqmc_dask.inputs._tails import VAST, Mask, Tail, quietly

NOISE = 1e-9  # SciPy's functions may be off by this share of a tail's probability.
ROUNDING = 2.0**-50  # A few roundings, relative to a value.
_UNDERFLOW = 1e-150  # SciPy's squares underflow near here, so smaller quantiles count as equal.
_SLACK = 2.0**-46  # The absolute error that a distribution function may have.
_FAR = 2.0**-21  # Below this probability every value is checked, and above it only the samples.
_SAMPLES = np.array([1.1e-6, 1.3e-3, 0.047, 0.23, 0.47])  # Corners tend to lie at round numbers.
_BULK = 1e-3  # Above this probability a distribution that can't be confirmed is refused.
_WINDOW = 1e-3  # The quantiles of p(1 ± this) must enclose the right mass under the density.
_SMALL_DEFECT = 1e-8  # Below this relative error of that mass, nothing else is tried.
_LARGE_DEFECT = 1e-3  # Above it, a quantile counts as wrong.
_POLE_SHARE = 1e-3
_CLEARLY_BETTER = 10  # A root replaces SciPy's quantile if its defect is so many times smaller.


class CheckedQuantile:
    """The quantile function of one `Tail`.

    Each result depends on its own p alone. It is NaN where no way leads to a quantile.
    """

    def __init__(self, tail: Tail) -> None:
        self.tail = tail

    def __call__(self, p: Floats) -> Floats:
        """The quantiles of a flat array of probabilities, measured from the tail's end."""
        with quietly():
            y = self._own(p) if self.tail.has_quantile else self._root(p)
            if (unknown := np.isnan(y)).any():
                y[unknown] = self._settle(p[unknown])[0]
        low, high = max(self.tail.low, -LARGEST), min(self.tail.high, LARGEST)
        return self.tail.sign * np.clip(y, low, high)

    @property
    def is_doubtful(self) -> bool:
        """Whether SciPy's function failed on a sample, so that every value is checked."""
        return bool(self._sampled[0].any())

    @property
    def is_sound(self) -> bool:
        """Whether the bulk is confirmed.

        One inner sample may fail, since it may lie on a corner. Overflow starts from the outside.
        """
        farthest, outer, *inner = self._sampled[1]
        return not (outer or sum(inner) > 1 or (farthest and self.tail.is_vast))

    @cached_property
    def _sampled(self) -> tuple[Mask, Mask]:
        """Which samples failed at first, and which still fail after all tries."""
        with quietly():
            failed = np.ones(_SAMPLES.size, bool)
            if self.tail.has_quantile:
                failed = ~self._agrees(_SAMPLES, self.tail.quantile(_SAMPLES))
            lost = failed.copy()
            if failed.any():
                lost[failed] = self._settle(_SAMPLES[failed])[1] > _LARGE_DEFECT
        return failed if self.tail.has_quantile else lost, lost

    def _own(self, p: Floats) -> Floats:
        """SciPy's quantiles, with NaN for those that fail their check."""
        y = self.tail.quantile(p)
        checked = ~np.isfinite(y) | (p < _FAR) | self.is_doubtful
        if (y < -VAST).any() and self.tail.is_vast:  # No function could confirm these.
            checked &= ~(y < -VAST)
        if (places := np.flatnonzero(checked)).size:
            y[places[~self._agrees(p[places], y[places])]] = np.nan
        return y

    def _root(self, p: Floats) -> Floats:
        """The roots that need no further check, and NaN for the others."""
        y, far = np.full_like(p, np.nan), p < _FAR
        if not self.is_doubtful and not far.all():
            y[~far] = invert_mass(self.tail, p[~far])
        if self.tail.has_pdf and not self.tail.has_far_mass and far.any():
            roots = invert_pdf(self.tail, p[far])
            y[far] = np.where(self.tail.mass(roots) < 2 * _FAR, roots, np.nan)
        return y

    def _agrees(self, p: Floats, y: Floats) -> Mask:
        """Whether the distribution function confirms each y, as far as rounding lets it."""
        tail = self.tail
        if not (tail.has_mass and tail.has_pdf):
            return np.isfinite(y)
        y = np.where(np.isposinf(y), np.nan, np.maximum(y, -LARGEST))
        step, slack = ROUNDING * abs(y) + _UNDERFLOW, NOISE * p + _SLACK
        before, after = tail.mass(np.concatenate([y - step, y + step])).reshape(2, -1)
        agrees = (before <= p + slack) & (after >= p - slack)
        # The slack exceeds the smallest p, and would let any y pass that lies too far out.
        too_far = agrees & (after < p / 2) & (y > tail.low)
        agrees[too_far] = tail.pdf(y[too_far]) > 0
        return agrees

    def _settle(self, p: Floats) -> tuple[Floats, Floats]:
        """The quantiles that fit the density best, and the lesser defect of SciPy's two ways."""
        if not self.tail.has_pdf:
            y = invert_mass(self.tail, p)
            return y, np.where(np.isnan(y), np.inf, 0)
        own, defect = np.full_like(p, np.nan), np.full_like(p, np.inf)
        if self.tail.has_quantile:
            windows = self.tail.quantile(_windows(p))
            own, defect = windows.reshape(3, -1)[1], self._defect(p, windows, disputed=True)
            own[np.isinf(own)] = np.nan
        y = own.copy()
        small = np.minimum(_SMALL_DEFECT + ROUNDING / (2 * _WINDOW * p), _LARGE_DEFECT)
        if (places := np.flatnonzero(defect > small)).size:
            windows = invert_mass(self.tail, _windows(p[places]))
            roots, defects = windows.reshape(3, -1)[1], self._defect(p[places], windows)
            better = (defects < _LARGE_DEFECT) & (_CLEARLY_BETTER * defects < defect[places])
            better |= np.isnan(y[places])
            y[places[better]], defect[places[better]] = roots[better], defects[better]
        if (places := np.flatnonzero((defect > _LARGE_DEFECT) & (p < _BULK))).size:
            roots = invert_pdf(self.tail, p[places])
            last_resort = np.where(np.isnan(own[places]) & self.tail.is_vast, -np.inf, own[places])
            y[places] = np.where(np.isnan(roots), last_resort, roots)
        return y, defect

    def _defect(self, p: Floats, windows: Floats, disputed: bool = False) -> Floats:
        """The relative error of the mass in each window, by Simpson's rule on the density.

        The rounding of y may close a window. That is no defect where the density is high enough
        to explain it, unless the value is ``disputed`` by the distribution function.
        """
        left, _, right = windows.reshape(3, -1)
        pdf = self.tail.pdf(np.concatenate([left, left / 2 + right / 2, right])).reshape(3, -1)
        mean, wanted = (pdf[0] + 4 * pdf[1] + pdf[2]) / 6, 2 * _WINDOW * p
        rounding = ROUNDING * abs(left) + _UNDERFLOW
        defect = np.maximum(abs(mean * (right - left) - wanted) - mean * rounding, 0) / wanted
        if (closed := right - left <= rounding).any():
            explained = self._is_dense(left[closed], rounding[closed], wanted[closed])
            defect[closed] = np.where(explained & (not disputed), 0, np.inf)
        return np.where(np.isnan(defect), np.inf, defect)

    def _is_dense(self, y: Floats, rounding: Floats, wanted: Floats) -> Mask:
        """Whether the mass ``wanted`` can lie within the rounding of y, without a jump."""
        tail = self.tail
        inside = np.clip(y, tail.low + rounding, tail.high - rounding)
        mass = tail.pdf(inside) * rounding
        jump = tail.mass(y + rounding) - tail.mass(y - rounding)
        # A pole at an end holds far more mass than the density beside it shows.
        on_a_pole = (inside != y) & (mass >= _POLE_SHARE * wanted)
        return np.asarray(on_a_pole | ((mass >= wanted) & (jump <= 4 * mass + _SLACK)))


def _windows(p: Floats) -> Floats:
    return np.concatenate([p * (1 - _WINDOW), p, p * (1 + _WINDOW)])
