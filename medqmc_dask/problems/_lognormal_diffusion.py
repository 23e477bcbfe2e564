"""The paper's Example 3: a two-point boundary value problem with a lognormal coefficient."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, partial

import numpy as np
from scipy import special

from medqmc_dask._checks import integer, real
from medqmc_dask._spaces.psi import Psi
from medqmc_dask._spaces.space import Space
from medqmc_dask._spaces.weights import PODWeights
from medqmc_dask._types import Floats, Ints
from medqmc_dask.problems._base import Problem, one_or_more
from medqmc_dask.problems._lognormal_diffusion_kernel import PAIRS, solve

MAX_DIM = 4096
_LAMBDA = 0.55
# The positive nodes of the Gauss rule on [−1, 1], and their weights.
_HALF_RULE = np.array(np.polynomial.legendre.leggauss(2 * PAIRS))[:, PAIRS:]


class LognormalDiffusion(Problem):
    """A diffusion equation with a lognormal coefficient. The defaults are the paper's Example 3.

    The integrand is the solution u at the places ``x0``, where::

        −(a u′)′ = 1,    u(0) = u(1) = 0,    log a(x) = Σ_j y_j sin(2jπx)/j²

    The solution is a ratio of integrals of 1/a. They are taken over 16-node Gauss-Legendre panels,
    with an edge at every place. The defaults have 12 equal panels. The number grows with ``dim``,
    so the work for one point grows with its square. A point with ``Σ |y_j|/j²`` above 693 gives
    NaN, since the coefficient may overflow there.

    Parameters
    ----------
    dim : int, optional
        The number of terms in the sum, at most 4096.
    x0 : float or list of float, optional
        One place in (0, 1), or several, which are computed on the same points. The outputs have
        labels such as ``"u(1/3)"`` and ``"u(0.25)"``.

    Examples
    --------
    >>> LognormalDiffusion(dim=2, x0=0.5)([[0.0, 0.0]]).round(12)
    array([0.125])
    """

    def __init__(
        self, dim: int = 30, *, x0: float | Sequence[float] | Floats = (1 / 3, 2 / 3)
    ) -> None:
        self.dim = integer("dim", dim, 1, MAX_DIM, example=30)
        place = partial(real, "x0", low=0, high=1, example=0.5)
        self.x0 = one_or_more("x0", x0, place, example=[0.25, 0.5])
        self.outputs = tuple(f"u({_label(x)})" for x in self.x0)

    @cached_property
    def _tables(self) -> tuple[Ints, Ints, Floats, Floats, Floats, Ints, Floats, Floats, Ints]:
        """The arguments of `solve` that describe the quadrature."""
        places = np.array(self.x0)
        nearest_end = np.minimum(places, 1 - places)
        cuts = np.minimum(nearest_end, 0.5 - nearest_end)
        grid = np.linspace(0, 0.25, math.ceil((self.dim + 30) / 20) + 1)
        edges = _add_cuts(grid, cuts)
        widths = np.diff(edges)
        offsets, weights = np.multiply.outer(_HALF_RULE, widths / 2)
        middles = edges[:-1] + widths / 2
        whole = np.isin(edges[:-1], grid) & np.isin(edges[1:], grid)
        index = np.abs(cuts[:, None] - edges).argmin(axis=1)
        index = np.where(nearest_end > 0.25, 2 * len(widths) - index, index)
        index = np.where(places > 0.5, 4 * len(widths) - index, index)
        return (
            *_aliases(self.dim, 4 * (len(grid) - 1), middles[whole]),
            _modes(self.dim, middles[~whole], offsets.T[~whole]),
            np.where(whole, whole.cumsum() - 1, -(~whole).cumsum()),
            np.stack([weights, weights * offsets], axis=2),
            widths,
            index,
        )

    def _evaluate(self, y: Floats) -> Floats:
        out = np.empty((len(self.x0), y.shape[1]))
        solve(y, *self._tables, out)
        return out

    def _build_space(self) -> Space:
        """ψ_j = exp(−α_j|y|) and the POD weights of the paper, for b_j = 1/j² and λ = 0.55."""
        j = np.arange(1, self.dim + 1)
        b = 1.0 / j**2
        leading = np.maximum(b, 1 / 4)
        alpha = (leading + np.sqrt(leading**2 + 1 - 1 / (2 * _LAMBDA))) / 2
        eta = (2 * _LAMBDA - 1) / (4 * _LAMBDA)
        decay = math.sqrt(2 * math.pi) * np.exp(alpha**2 / eta)
        decay /= math.pi ** (2 - 2 * eta) * (1 - eta) * eta
        rho = 2 * decay**_LAMBDA * special.zeta(_LAMBDA + 0.5)
        b_tilde_squared = b**2 / (2 * np.exp(b**2 / 2) * special.ndtr(b))
        product = (b_tilde_squared / ((alpha - b) * rho)) ** (1 / (1 + _LAMBDA))
        log_order = 2 * (special.gammaln(j + 1) - j * math.log(math.log(2))) / (1 + _LAMBDA)
        return Space(
            weights=PODWeights(log_order=log_order, product=product), psi=Psi.exponential(alpha)
        )


def _add_cuts(grid: Floats, cuts: Floats) -> Floats:
    """Panel edges that include both. Places that differ by rounding count as one."""
    edges = np.union1d(grid, cuts[np.abs(cuts[:, None] - grid).min(axis=1) > 1e-15 * cuts])
    return edges[np.diff(edges, prepend=-1.0) > 1e-15 * edges]


def _waves(t: Floats, j: Ints) -> Floats:
    """sin(2πjt) and cos(2πjt), of shape (*t.shape, len(j), 2)."""
    angles = 2 * math.pi * np.multiply.outer(t, j)
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1)


def _modes(dim: int, middles: Floats, offsets: Floats) -> Floats:
    """The parts of each mode that are even and odd in the offset, for an even number of modes."""
    j = np.arange(1, dim + dim % 2 + 1)
    modes = _waves(offsets, j)[..., ::-1] / (j**2 * math.log(2))[:, None]
    modes *= _waves(middles[:, None], j)
    return np.ascontiguousarray(modes.reshape(-1, len(j), 2))


def _aliases(dim: int, panels: int, middles: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Sort the modes into classes that agree, up to sign, at the middles of equal panels.

    Class r holds j = ±r modulo ``panels``. The last class also holds the multiples of ``panels``,
    whose sines vanish at the middles, as its own cosines do.
    """
    j, half = np.arange(1, dim + 1), panels // 2
    turns, rest = np.divmod(j, panels)
    classes = np.where(rest == 0, half, np.minimum(rest, panels - rest))
    scales = (-1.0) ** turns / (j**2 * math.log(2))
    signs = np.stack([scales * (rest > 0), scales * np.sign(half - rest)], axis=1)
    at_offsets = signs * _waves(_HALF_RULE[0] / (2 * panels), j)[..., ::-1]
    at_middles = _waves(middles, np.arange(1, half + 1))
    at_middles[:, -1, 1] = 1.0
    order = classes.argsort(kind="stable")
    ends = np.bincount(classes, minlength=half + 1).cumsum()
    return order, ends, np.ascontiguousarray(at_offsets.swapaxes(0, 1)[order]), at_middles


def _label(x: float) -> str:
    fraction = Fraction(x).limit_denominator(1000)
    return str(fraction) if float(fraction) == x and len(repr(x)) > 12 else repr(x)
