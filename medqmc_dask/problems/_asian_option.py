"""The paper's Example 2: an arithmetic Asian option in the Black-Scholes model."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from medqmc_dask._checks import integer, real
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Setting
from medqmc_dask._spaces.psi import Psi
from medqmc_dask._spaces.space import Space
from medqmc_dask._types import Floats, Ints
from medqmc_dask.problems._asian_option_kernel import PAYOFFS, average_price, preintegrated_payoffs
from medqmc_dask.problems._base import Problem, one_or_more

MAX_STEPS = 4096


class AsianOption(Problem):
    """Arithmetic Asian options in the Black-Scholes model. The defaults are the paper's Example 2.

    The options pay on the average A of a geometric Brownian motion at the dates T/n_steps, ..., T.
    The path is built from its principal components.

    Parameters
    ----------
    strikes : float or list of float, optional
        One strike K, or several, which are priced on the same points.
    payoffs : str or list of str, optional
        One or more of ``"put"``, which is e^(−rT) max(K − A, 0); ``"call"``, which is
        e^(−rT) max(A − K, 0); and ``"cdf"``, the indicator of A ≤ K. The outputs are every strike
        of the first payoff, then every strike of the next, with labels such as ``"put(90)"``.
    spot : float, optional
        The price S₀ at time 0.
    rate, dividend : float, optional
        The continuous interest rate r and dividend yield. Each must lie within ±50/T.
    volatility : float, optional
        The volatility σ. The product σ√T must lie between 1e-9 and 30.
    maturity : float, optional
        The last date T.
    n_steps : int, optional
        The number of dates, at most 4096.
    preintegrate : bool, optional
        If True, the first principal component is integrated exactly. That smooths the payoff's
        kink or jump, and leaves ``dim = n_steps − 1``. Otherwise ``dim = n_steps``. The integral
        is the same either way.

    Examples
    --------
    >>> AsianOption().outputs
    ('put(90)', 'put(110)', 'cdf(90)', 'cdf(110)')
    >>> AsianOption(strikes=100, payoffs="call", n_steps=52).dim
    51
    """

    def __init__(
        self,
        *,
        strikes: float | Sequence[float] | Floats = (90.0, 110.0),
        payoffs: str | Sequence[str] = ("put", "cdf"),
        spot: float = 100.0,
        rate: float = 0.1,
        dividend: float = 0.0,
        volatility: float = 0.2,
        maturity: float = 1.0,
        n_steps: int = 16,
        preintegrate: bool = True,
    ) -> None:
        if not isinstance(preintegrate, bool | np.bool_):
            raise InputError.about(
                "preintegrate", f"must be True or False, got {preintegrate!r:.60}.", example=True
            )
        price = partial(real, low=1e-50, high=1e50, example=100)
        self.strikes = one_or_more("strikes", strikes, partial(price, "strikes"), example=[90, 110])
        self.payoffs = one_or_more("payoffs", payoffs, _payoff, example=["put", "call"])
        self.spot = price("spot", spot)
        self.maturity = real("maturity", maturity, 0, 1e6, example=1)
        limit, root = 50 / self.maturity, math.sqrt(self.maturity)
        self.rate = real("rate", rate, -limit, limit, example=min(0.1, limit / 2))
        self.dividend = real("dividend", dividend, -limit, limit, example=0)
        self.volatility = real("volatility", volatility, 1e-9 / root, 30 / root, example=0.2 / root)
        self.n_steps = integer("n_steps", n_steps, 1, MAX_STEPS, example=16)
        self.preintegrate = bool(preintegrate)
        self.dim = self.n_steps - 1 if self.preintegrate else self.n_steps
        if self.dim == 0:
            raise InputError(
                Setting("n_steps", 1),
                " leaves no variable after pre-integration.",
                suggestion={"preintegrate": False},
            )
        self.outputs = tuple(
            f"{payoff}({repr(strike).removesuffix('.0')})"
            for payoff in self.payoffs
            for strike in self.strikes
        )

    @cached_property
    def _path(self) -> tuple[Floats, Floats, Floats]:
        """log(S_m/n_steps): its loadings on y, its drift, and its slopes in the first component."""
        steps = self.n_steps
        dates = np.arange(1, steps + 1)
        angles = (2 * np.arange(steps) + 1) * (math.pi / (2 * steps + 1))
        scale = self.volatility * math.sqrt(self.maturity / (steps * (2 * steps + 1)))
        loadings = np.sin(np.outer(dates, angles)) * (scale / np.sin(angles / 2))
        growth = (self.rate - self.dividend - self.volatility**2 / 2) * self.maturity
        drift = math.log(self.spot / steps) + growth * dates / steps
        return loadings[:, -self.dim :].copy(), drift, loadings[:, 0].copy()

    @cached_property
    def _contracts(self) -> tuple[Floats, Ints, Floats]:
        """The strikes, and each payoff's number and discount factor."""
        discount = math.exp(-self.rate * self.maturity)
        return (
            np.array(self.strikes),
            np.array([PAYOFFS.index(payoff) for payoff in self.payoffs]),
            np.array([1.0 if payoff == "cdf" else discount for payoff in self.payoffs]),
        )

    def _evaluate(self, y: Floats) -> Floats:
        out = np.empty((len(self.payoffs), len(self.strikes), y.shape[1]))
        if self.preintegrate:
            preintegrated_payoffs(y, *self._path, *self._contracts, out)
        else:
            self._plain_payoffs(y, out)
        return out.reshape(len(self.outputs), y.shape[1])

    def _plain_payoffs(self, y: Floats, out: Floats) -> None:
        loadings, drift, _ = self._path
        strikes, _, factors = self._contracts
        average = np.empty((1, y.shape[1]))
        average_price(y, loadings, drift, average)
        gap = strikes[:, None] - average
        for row, payoff, factor in zip(out, self.payoffs, factors, strict=True):
            if payoff == "cdf":
                np.heaviside(gap, 1.0, out=row)
            else:
                np.maximum(gap * (factor if payoff == "put" else -factor), 0.0, out=row)

    def _build_space(self) -> Space:
        """γ_i = Λ_i^(4/3) and ψ² = Λ₀ exp(−2Λ₀|y|), whose factor Λ₀ moves into the weights."""
        leading = self.volatility * math.sqrt(self.maturity * (2 + 1 / self.n_steps))
        bounds = leading / (2 * np.arange(self.n_steps)[-self.dim :] + 1)
        return Space(weights=bounds ** (4 / 3) / leading, psi=Psi.exponential(leading))


def _payoff(value: object) -> str:
    name = str(value).strip().lower()
    if name not in PAYOFFS:
        raise InputError.about(
            "payoffs", f"must be among {', '.join(PAYOFFS)}, got {value!r:.60}.", example="put"
        )
    return name
