"""The weighted unanchored Sobolev space over R^s."""

import json
import math
import uuid
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Code, Either, Setting
from medqmc_dask._spaces.parameters import (
    ComparedByValue,
    Parameter,
    abridged,
    real_array,
    recorded,
)
from medqmc_dask._spaces.psi import CoordinatePsi, NamedPsi, Psi, coordinate_psis
from medqmc_dask._spaces.theta import NormalExponentialTheta, Theta
from medqmc_dask._spaces.theta_quadrature import QuadratureTheta
from medqmc_dask._spaces.weights import OrderWeights, PODWeights, as_weights
from medqmc_dask._types import Floats
from medqmc_dask.inputs._densities import Marginal, as_density, fixed_dim

MAX_TABLE_VALUES = 2**28
MAX_FREQUENCY = 2**20
_MAX_DECADES = 280

# Under the standard normal density these a are known to be fine, so nothing is computed to check.
_SAFE_UNDER_NORMAL = {"exponential": 10.0, "gaussian": 0.24, "rational": 50.0}
_PROBES = np.array([1e-9, 1e-4, 0.02, 0.17, 0.41, 0.63, 0.88, 0.997, 1 - 1e-6])
_U, _H = Parameter("u", {"u": 0.2}), Parameter("h", {"h": [1, 2, 3]})


class Space(ComparedByValue):
    """A weighted unanchored Sobolev space of functions on R^s.

    A space describes a class of integrands: ``weights`` say which coordinates matter, and ``psi``
    how fast the functions may grow. It serves to judge generating vectors, to build them, and to
    evaluate the paper's bounds. The median rule itself needs no space.

    The norm is a sum over the subsets u of the coordinates, where φ_j is the density of coordinate
    j and ∂_u the mixed first derivative::

        ‖f‖² = Σ_u (1/γ_u) ∫ ( ∫ ∂_u f Π_{j∉u} φ_j dy_j )² Π_{j∈u} ψ_j² dy_u

    Parameters
    ----------
    weights : array_like, PODWeights or dict
        The weights γ_u ≥ 0. An array of γ_j gives product weights, γ_u = Π γ_j, and so does one
        number together with ``dim``. A dict maps tuples of coordinates, counted from 0, to their
        weights, and gives the other subsets none.
    psi : Psi or list of Psi
        The weight function ψ_j, for all coordinates or for each.
    density : distribution, list or dict, optional
        As in `integrate`, and standard normal by default. For discrete and dependent inputs, f
        counts as a function of the independent coordinates from which those are made.
    dim : int, optional
        The dimension s. It is needed only where the other arguments don't tell it.

    Raises
    ------
    InputError
        If a ψ_j decays too fast for its density. The paper's "stronger condition" must hold: that
        ∫ Φ_j (1 − Φ_j)/ψ_j² dy is finite, where Φ_j is the distribution function.

    Examples
    --------
    >>> space = Space(weights=[1, 1 / 4, 1 / 9], psi=Psi.exponential(1 / 16))
    >>> space.dim, round(space.theta(0.5), 6)
    (3, -0.245552)
    """

    def __init__(
        self,
        weights: ArrayLike | PODWeights | Mapping[Any, float],
        psi: Psi | Sequence[Psi],
        density: Any = None,
        dim: int | None = None,
    ) -> None:
        psis = coordinate_psis(psi)
        if dim is None and isinstance(psis, list):
            dim = len(psis)
        elif dim is None:
            dim = len(density) if isinstance(density, np.ndarray) else fixed_dim(density)
        self.weights, self.dim = as_weights(weights, dim if dim is None else _checks.dimension(dim))
        if not isinstance(psis, list):
            psis = [psis] * self.dim
        if len(psis) != self.dim:
            raise InputError.about(
                "psi",
                f"is given for {len(psis)} coordinates, but ",
                Either(f"dim={self.dim}", f"the space has {self.dim}"),
                ". Give one psi for all coordinates, or one for each.",
            )
        self.density = as_density(density, self.dim)
        # Coordinates with the same density and ψ are of one kind, and share their θ.
        keys = list(zip(map(id, self.density.marginals), psis, strict=True))
        pairs = dict(zip(keys, zip(self.density.marginals, psis, strict=True), strict=True))
        kinds = {key: kind for kind, key in enumerate(pairs)}
        self.kinds = np.array([kinds[key] for key in keys], np.int64)
        self.pairs = tuple(pairs.values())
        self.thetas = tuple(_theta(*pair) for pair in self.pairs)
        # It survives pickling, so that a worker finds the tables of an earlier task.
        self.token = uuid.uuid4().hex

    def theta(self, u: ArrayLike, j: int = 0) -> Any:
        """The kernel θ_j(u) from which `worst_case_error` is made.

        It has the period 1 and is even. The values are accurate to 1e-10 of θ_j(0) or better.

        Parameters
        ----------
        u : float or array_like
            Where to evaluate it.
        j : int, optional
            The coordinate, counted from 0.

        Returns
        -------
        float or numpy.ndarray
            The values, in the shape of ``u``.
        """
        theta = self._theta_of(j)
        values = real_array(_U, u)
        if not np.isfinite(values).all():
            raise _U.refusal(f"must be finite, got {u!r:.60}.")
        folded = np.abs(values - np.rint(values)).ravel()
        return _shaped(theta.constant - theta.drop(folded), values.shape)

    def fourier_coefficient(self, h: ArrayLike, j: int = 0) -> Any:
        """The Fourier coefficient θ̂_j(h) = ∫ sin²(πhΦ)/ψ_j² dy / (πh)² of `Space.theta`.

        Parameters
        ----------
        h : int or array_like of int
            The frequencies, between −2^20 and 2^20. The coefficient at h = 0 is 0.
        j : int, optional
            The coordinate, counted from 0.

        Returns
        -------
        float or numpy.ndarray
            The coefficients, in the shape of ``h``.
        """
        theta = self._theta_of(j)
        values = np.abs(real_array(_H, h))
        if not np.all((values <= MAX_FREQUENCY) & (values == np.rint(values))):
            raise _H.refusal(f"must hold integers with |h| ≤ 2^20, got {h!r:.60}.")
        return _shaped(theta.fourier_coefficients(values.astype(np.int64).ravel()), values.shape)

    def embedding_constant(self, j: int = 0) -> float:
        """The constant C(φ, ψ_j) = ∫ Φ(1 − Φ)/ψ_j² dy of coordinate ``j``. It equals θ_j(0)."""
        return self._theta_of(j).constant

    def settings(self) -> dict[str, Any]:
        """Plain JSON values that identify the space to ten digits, as a store records it."""
        texts = [_describe(*pair) for pair in self.pairs]
        each = [texts[kind] for kind in self.kinds]
        return {
            "dim": self.dim,
            **self.weights.settings(),
            "psi": texts[0] if len(set(texts)) == 1 else abridged(each),
            "density": self.density.settings(),
        }

    def __repr__(self) -> str:
        return f"<Space {', '.join(f'{key}={value}' for key, value in self.settings().items())}>"

    def _identity(self) -> Hashable:
        psis = tuple(self.pairs[kind][1] for kind in self.kinds)
        return self.weights.identity(), psis, json.dumps(self.density.settings())

    def _theta_of(self, j: int) -> Theta:
        return self.thetas[int(self.kinds[_checks.integer("j", j, 0, self.dim - 1, example=0)])]

    # The rest serves the package's own algorithms.

    @cached_property
    def log_total(self) -> float:
        """log Σ_{u≠∅} γ_u Π_{j∈u} C(φ, ψ_j): the term of the point 0 in e², and the largest."""
        return self.weights.log_sum(self._log_constants())

    @cached_property
    def orders(self) -> Floats:
        """``OrderWeights.recursion`` for POD weights, and empty for others."""
        if not isinstance(self.weights, OrderWeights):
            return np.empty((2, 0))
        return self.weights.recursion(self._log_constants())

    def check_magnitude(self) -> None:
        """Refuse weights for which e² would overflow."""
        if (decades := self.log_total / math.log(10)) > _MAX_DECADES:
            raise InputError(
                f"The weights are too large: Σ γ_u Π θ_j(0) is about 1e{decades:.0f}, past the "
                f"limit of 1e{_MAX_DECADES}, and every rule's squared error is at least that over "
                "N. Try weights that decay, such as 1 / j**2.",
                argument="weights",
            )

    def _log_constants(self) -> Floats:
        logs: Floats = np.log([theta.constant for theta in self.thetas])[self.kinds]
        return logs


def check_space(space: object) -> None:
    """Refuse anything but a ``Space``."""
    if not isinstance(space, Space):
        raise InputError.about(
            "space",
            f"must be a Space, got {space!r:.60}.",
            example=Code("Space(weights=[1, 0.25], psi=Psi.exponential(1 / 16))"),
        )


def check_table_size(n_points: int, count: int, what: str) -> None:
    """Refuse ``count`` tables of N/2 values if they take more than 2 GiB."""
    if count * (n_points // 2) > MAX_TABLE_VALUES:
        fitting = 2 * (MAX_TABLE_VALUES // count)
        raise InputError(
            Setting("n_points", n_points),
            f" with {count} {what} needs {count * n_points / 2**28:.1f} GiB of tables, past the "
            f"limit of 2 GiB, which allows up to {fitting} points.",
            suggestion={"n_points": fitting},
        )


def _theta(marginal: Marginal, psi: CoordinatePsi) -> Theta:
    """θ for one kind of coordinate: in closed form if there is one, or else by quadrature."""
    if marginal.is_standard_normal and isinstance(psi, NamedPsi):
        closed = NormalExponentialTheta
        if psi.family == "exponential" and closed.LEAST <= psi.a <= closed.GREATEST:
            return closed(psi.a)
        if psi.a <= _SAFE_UNDER_NORMAL[psi.family]:
            return QuadratureTheta(marginal, psi)
    theta = QuadratureTheta(marginal, psi)
    _ = theta.constant  # This refuses a pair that breaks the stronger condition.
    return theta


def _describe(marginal: Marginal, psi: CoordinatePsi) -> str:
    if isinstance(psi, NamedPsi):
        return str(psi)
    values = np.exp(psi.log(marginal.ppf(_PROBES)))
    return f"a function with the values {' '.join(recorded(value) for value in values)}"


def _shaped(values: Floats, shape: tuple[int, ...]) -> Any:
    return values.reshape(shape) if shape else float(values[0])
