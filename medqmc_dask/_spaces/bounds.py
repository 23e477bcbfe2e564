"""The paper's bounds on e^sh of a random vector, and on the error of the median M_k.

All rest on a decay θ̂_j(h) ≤ C_j/|h|^(2 r_j) of the Fourier coefficients, and on the sum

    S(λ) = (1/φ(N)) Σ_{u≠∅} γ_u^λ Π_{j∈u} 2 C_j^λ ζ(2 r_j λ),      1/(2 min r_j) < λ ≤ 1,

where φ is Euler's function. The work is done in logarithms, so nothing overflows on the way.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar
from scipy.special import zeta

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._kernels.integers import totient
from medqmc_dask._messages import Name
from medqmc_dask._spaces.parameters import Parameter, real_array
from medqmc_dask._spaces.psi import NamedPsi
from medqmc_dask._spaces.space import Space, check_space
from medqmc_dask._types import Floats

_GRID = 12  # Values of λ tried before the search narrows to one interval.
_A_DECAY = {"c": 0.5, "r": 0.9}


def epsilon_bound(
    n_points: int,
    space: Space,
    *,
    delta: float = 1.0,
    lam: float | None = None,
    eta: float | None = None,
    c: ArrayLike | None = None,
    r: ArrayLike | None = None,
) -> float:
    """The paper's bound on the worst-case error of a random generating vector.

    Let each component of the vector be uniform on the numbers coprime to N. Then its
    `worst_case_error` exceeds ε(δ, λ) with a probability of at most δ, where::

        ε(δ, λ) = (S(λ) / δ)^(1/2λ)
        S(λ) = (1/φ(N)) Σ_{u≠∅} γ_u^λ Π_{j∈u} 2 C_j^λ ζ(2 r_j λ)

    Here φ is Euler's function and ζ is Riemann's. C_j and r_j say how fast the coefficients of
    `Space.fourier_coefficient` decay: ``θ̂_j(h) ≤ C_j / |h|^(2 r_j)`` for all h ≠ 0. They are known
    for the standard normal density with `Psi.exponential`. Any other space needs ``c`` and ``r``.

    Parameters
    ----------
    n_points : int
        The number N of points in a rule.
    space : Space
        The function space, which gives the weights γ_u.
    delta : float, optional
        The probability δ, in (0, 1]. At 1 the bound holds for at least one vector.
    lam : float, optional
        The exponent λ, in (1/(2 min r_j), 1]. The default is the one that gives the least bound.
    eta : float, optional
        A number η in (0, 1/2) that chooses among the known decays. For ``ψ_j = exp(−a_j |y|)`` it
        gives r_j = 1 − η and C_j = √(2π) exp(a_j²/η) / (π^(2−2η) (1 − η) η). The default is the
        one that gives the least bound.
    c, r : float or array_like, optional
        Your own C_j > 0 and r_j > 1/2, in place of ``eta``. Each is one number, or one for each
        coordinate. They are not checked against the space's coefficients.

    Returns
    -------
    float
        ε itself, not its logarithm. It is ``inf`` if no float can hold it.

    Examples
    --------
    >>> import medqmc_dask as mq
    >>> space = mq.Space(weights=1 / np.arange(1, 31) ** 2, psi=mq.Psi.exponential(1 / 16))
    >>> round(math.log2(mq.epsilon_bound(257, space)), 4)
    1.2341
    """
    log_delta = math.log(_fraction("delta", delta, example=0.1))
    sums = _Sums(n_points, space, eta, c, r)
    return sums.least(lambda log_sum, lam: (log_sum - log_delta) / (2 * lam), lam)


def probability_bound(
    n_points: int,
    space: Space,
    *,
    error: float,
    n_estimates: int = 11,
    lam: float | None = None,
    eta: float | None = None,
    c: ArrayLike | None = None,
    r: ArrayLike | None = None,
) -> float:
    """The paper's bound on the probability that the median rule makes a large error.

    Let M_k(f) be the median of k random lattice rules, and I(f) the integral. For every f in the
    space::

        P(|M_k(f) − I(f)| ≥ error · ‖f‖) ≤ 2^(k−1) (δ₁ + δ₂)^((k+1)/2)

    Here δ₁ and δ₂ have the least sum with ``ε(δ₂, λ)/√δ₁ = error``, for the ε of `epsilon_bound`.

    Parameters
    ----------
    n_points : int
        The number N of points in a rule.
    space : Space
        The function space.
    error : float
        The error whose probability is bounded, as a multiple of the norm of f.
    n_estimates : int, optional
        The number k of rules. It must be odd.
    lam, eta, c, r
        As in `epsilon_bound`.

    Returns
    -------
    float
        The bound, or 1 if the formula gives more.

    Examples
    --------
    >>> import medqmc_dask as mq
    >>> space = mq.Space(weights=1 / np.arange(1, 31) ** 2, psi=mq.Psi.exponential(1 / 16))
    >>> mq.probability_bound(1_048_573, space, error=2.0) < 1e-3
    True
    """
    log_error, k = math.log(_checks.real("error", error, 0, example=0.1)), _odd(n_estimates)

    def log_bound(log_sum: float, lam: float) -> float:
        # The sum of the two is least at δ₂ = δ₁/λ.
        log_first = (log_sum + math.log(lam) - 2 * lam * log_error) / (1 + lam)
        return (k - 1) * math.log(2) + (k + 1) / 2 * (log_first + math.log1p(1 / lam))

    return min(1.0, _Sums(n_points, space, eta, c, r).least(log_bound, lam))


def mae_bound(
    n_points: int,
    space: Space,
    *,
    n_estimates: int = 11,
    rho: float | None = None,
    lam: float | None = None,
    eta: float | None = None,
    c: ArrayLike | None = None,
    r: ArrayLike | None = None,
) -> float:
    """The paper's bound on the mean absolute error of the median rule.

    Let M_k(f) be the median of k random lattice rules, and I(f) the integral. For every f in the
    space with a norm of at most 1::

        E |M_k(f) − I(f)| ≤ ε(ρ/8, λ)/√(ρ/8) + ρ^((k+1)/4) √k C₁/2
        C₁² = Σ_u γ_u Π_{j∈u} C(φ, ψ_j)

    Here ε is `epsilon_bound`, and C(φ, ψ_j) is `Space.embedding_constant`.

    Parameters
    ----------
    n_points : int
        The number N of points in a rule.
    space : Space
        The function space.
    n_estimates : int, optional
        The number k of rules. It must be odd.
    rho : float, optional
        The free parameter ρ, in (0, 1]. The default is the one that gives the least bound.
    lam, eta, c, r
        As in `epsilon_bound`.

    Returns
    -------
    float
        The bound. It is ``inf`` if no float can hold it.

    Examples
    --------
    >>> import medqmc_dask as mq
    >>> space = mq.Space(weights=1 / np.arange(1, 31) ** 2, psi=mq.Psi.exponential(1 / 16))
    >>> mq.mae_bound(2**30, space, n_estimates=119) < mq.mae_bound(2**30, space, n_estimates=11)
    True
    """
    k = _odd(n_estimates)
    fixed = None if rho is None else math.log(_fraction("rho", rho, example=0.5))
    sums = _Sums(n_points, space, eta, c, r)
    log_rare, rise = (math.log(k / 4) + float(np.logaddexp(0.0, space.log_total))) / 2, (k + 1) / 4

    def log_bound(log_sum: float, lam: float) -> float:
        # The bound is usual · ρ^−fall + rare · ρ^rise.
        fall = (1 + 1 / lam) / 2
        log_usual = log_sum / (2 * lam) + fall * math.log(8)
        best = (log_usual - log_rare + math.log(fall / rise)) / (fall + rise)
        log_rho = min(best, 0.0) if fixed is None else fixed
        return float(np.logaddexp(log_usual - fall * log_rho, log_rare + rise * log_rho))

    return sums.least(log_bound, lam)


class _Sums:
    """S(λ) for one N and one space, with the caller's decay or the best one of the known family."""

    def __init__(
        self,
        n_points: int,
        space: Space,
        eta: float | None,
        c: ArrayLike | None,
        r: ArrayLike | None,
    ) -> None:
        self._log_units = math.log(totient(_checks.point_count(n_points)))
        check_space(space)
        self._space = space
        self._decay: tuple[Floats, Floats] | None = None  # log C_j and r_j, unless η is free.
        if c is None and r is None:
            self._rates = _exponential_rates(space)
            if eta is not None:
                self._decay = self._known_decay(_checks.real("eta", eta, 0, 0.5, example=0.2))
        elif c is None or r is None or eta is not None:
            raise InputError("Give c and r together, and then no eta.", suggestion=_A_DECAY)
        else:
            self._decay = np.log(_above("c", c, 0, space.dim)), _above("r", r, 0.5, space.dim)

    def least(self, log_bound: Callable[[float, float], float], lam: float | None) -> float:
        """A bound at ``lam``, or at the best λ. ``log_bound(log S, λ)`` must rise with S."""
        low = 0.5 if self._decay is None else 0.5 / float(self._decay[1].min())
        if lam is not None and not _fraction("lam", lam, example=1) > low:
            raise InputError.about(
                "lam", f"must be above 1/(2r) = {low:g}, got {lam!r}.", example=1
            )
        if self._space.log_total == -math.inf:  # No subset has weight: f is constant.
            return 0.0

        def at(lam: float) -> float:
            return log_bound(self._log_sum(lam), lam)

        if lam is None:
            grid = np.linspace(low, 1.0, _GRID + 1).tolist()
            value, best = min((at(grid[i]), i) for i in range(1, len(grid)))
            value = min(value, _minimum(at, grid[best - 1], grid[min(best + 1, _GRID)]))
        else:
            value = at(float(lam))
        with np.errstate(over="ignore"):
            return float(np.exp(value))

    def _log_sum(self, lam: float) -> float:
        def at(log_c: Floats, r: Floats) -> float:
            factors = lam * log_c + np.log(2 * zeta(2 * r * lam))
            return self._space.weights.log_sum(factors, lam) - self._log_units

        if self._decay is not None:
            return at(*self._decay)
        # log S is convex in η.
        return _minimum(lambda eta: at(*self._known_decay(eta)), 0.0, 1 - 0.5 / lam)

    def _known_decay(self, eta: float) -> tuple[Floats, Floats]:
        scale = math.sqrt(2 * math.pi) / (math.pi ** (2 - 2 * eta) * (1 - eta) * eta)
        return math.log(scale) + self._rates**2 / eta, np.array([1 - eta])


def _minimum(func: Callable[[float], float], low: float, high: float) -> float:
    options = {"xatol": 1e-7 * (high - low)}
    return float(minimize_scalar(func, bounds=(low, high), method="bounded", options=options).fun)


def _exponential_rates(space: Space) -> Floats:
    """The a_j of ψ_j = exp(−a_j|y|), under the standard normal density."""
    rates = []
    for marginal, psi in space.pairs:
        normal = marginal.is_standard_normal
        if not (normal and isinstance(psi, NamedPsi) and psi.family == "exponential"):
            raise InputError(
                "C_j and r_j are known only for the standard normal density with Psi.exponential, "
                f"not for {marginal.label} with {psi}. Pass c and r such that "
                "space.fourier_coefficient(h) ≤ c / |h|^(2r) for all h.",
                suggestion=_A_DECAY,
            )
        rates.append(psi.a)
    return np.array(rates)[space.kinds]


def _above(name: str, value: ArrayLike, low: float, dim: int) -> Floats:
    parameter = Parameter(name, _A_DECAY)
    values = real_array(parameter, value)
    if values.shape not in ((), (dim,)) or not np.all((values > low) & np.isfinite(values)):
        raise parameter.refusal(
            f"must be a finite number above {low:g}, or {dim} of them for dim={dim}, "
            f"got {value!r:.60}."
        )
    return np.broadcast_to(values, dim)


def _fraction(name: str, value: object, *, example: float) -> float:
    number = _checks.real(name, value, example=example)
    if not 0 < number <= 1:
        raise InputError.about(name, f"must be in (0, 1], got {value!r}.", example=example)
    return number


def _odd(n_estimates: int) -> int:
    k = _checks.estimate_count(n_estimates)
    if k % 2 == 0:
        raise InputError(
            "The bounds need an odd ",
            Name("n_estimates"),
            f", got {k}.",
            suggestion={"n_estimates": k + 1},
        )
    return k
