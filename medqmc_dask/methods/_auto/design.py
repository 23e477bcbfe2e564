"""One way for the method "auto" to place its points."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from medqmc_dask._points.mixtures import Gaussian, Mixture
from medqmc_dask._points.sequences import Search
from medqmc_dask._points.transforms import Rotation
from medqmc_dask._types import Flags, Floats, Ints, Words
from medqmc_dask.methods._auto.tuning import TUNING

# A plain lattice, or one under the tent fold, which is antithetic if its size is even.
Fold = Literal["plain", "tent", "antithetic"]

_MOST_LEADING = 1024  # Later coordinates get random components, and are never widened.
_NEGLIGIBLE = 1e-9
_SHOWN = 8


@dataclass(frozen=True, eq=False)
class Basis:
    """Coordinates, maybe rotated, and the leading ones among them by falling importance."""

    leading: Ints
    importance: Floats
    rotation: Rotation | None = None
    evidence: float = 0.0  # The gradients, or the moves of each coordinate, that it rests on.
    is_known: bool = False  # Whether the inputs' law has given it.

    @classmethod
    def ranked(cls, importance: Floats, evidence: float, rotation: Rotation | None = None) -> Self:
        leading = np.argsort(-importance, kind="stable")[:_MOST_LEADING]
        leading = leading[importance[leading] > _NEGLIGIBLE * importance[leading[0]]]
        return cls(leading, importance[leading] / importance[leading[0]], rotation, evidence)

    @classmethod
    def guessed(cls, dim: int) -> Self:
        """For want of knowledge: in the given order, with a slow decay."""
        leading = np.arange(min(dim, _MOST_LEADING))
        return cls(leading, 1 / (1.0 + leading))

    @classmethod
    def of_law(cls, variances: Floats | None) -> Self | None:
        """By the falling variances of principal components, if a few hold most, as in a long path.

        A small variance may be a matter of units. So none is taken to be smaller than in a path.
        """
        if variances is None:
            return None
        leading = np.arange(min(len(variances), _MOST_LEADING))
        importance = np.maximum(variances[leading], 1 / (2.0 * leading + 1) ** 2)
        basis = cls(leading, importance, is_known=True)
        return basis if basis.breadth <= TUNING.known_breadth * len(leading) else None

    @cached_property
    def breadth(self) -> float:
        """How many coordinates matter: from 1, to all of them if they matter equally."""
        return float(np.sqrt(self.importance).sum() ** 2 / self.importance.sum())

    def widened(self, dim: int, level: int, is_flat: Flags) -> Mixture:
        """Wider tails for more important coordinates.

        Those that are as flat as a uniform one have no tails, and are widened only if all are.
        """
        shares = self.importance**TUNING.width_power
        if not is_flat.all():
            shares = np.where(is_flat[self.leading], 0.0, shares)
        excess = TUNING.widths[level] * shares
        excess *= min(1.0, TUNING.width_norm / np.sqrt((shares**2).sum() + 1e-300))
        wide = excess >= max(0.005, excess.max() / 16)
        scales = (1 + excess[wide]).round(3)
        return Mixture((Gaussian(dim, self.leading[wide], scales, rotation=self.rotation),))


@dataclass(frozen=True, eq=False)
class Design:
    """A lattice for ``basis`` under ``mixture``. ``centre`` is that of ``Points``."""

    basis: Basis
    mixture: Mixture
    fold: Fold = "tent"
    level: int = 0  # Of its widening.
    centre: Floats | None = field(default=None, repr=False)
    look: str = ""  # Its name, if it only serves to look into the tails.

    @property
    def is_located(self) -> bool:
        return len(self.mixture.parts) > 1

    @property
    def drift(self) -> float:
        """How far from the origin its main Gaussian lies, in standard deviations."""
        mean = self.mixture.main.mean
        return 0.0 if mean is None else float(np.linalg.norm(mean))

    @property
    def is_antithetic(self) -> bool:
        return self.fold == "antithetic"

    @property
    def place(self) -> str:
        return "located" if self.is_located else "rotated" if self.basis.rotation else "axes"

    @property
    def name(self) -> str:
        return f"look-{self.look}" if self.look else f"{self.place}-{self.fold}-{self.level}"

    def search(self, words: Words) -> Search:
        """``words`` have one column more than the integrand has coordinates: the selector's."""
        leading, weights = self.basis.leading, self.basis.importance**TUNING.weight_power
        if self.is_located:
            leading, weights = np.r_[words.shape[1] - 1, leading], np.r_[1.0, weights]
        weights = weights * min(TUNING.first_weight, TUNING.total_weight / weights.sum())
        return Search(leading, weights, words, TUNING.known_effort if self.basis.is_known else 1.0)

    def choices(self, n_points: int) -> dict[str, Any]:
        """What the user is shown of a lattice of this many points."""
        first, tent = self.mixture.parts[0], self.fold != "plain"
        return {
            "points": "lattice",
            "tent": tent,
            "antithetic": tent and n_points % 2 == 0 and not self.is_located,
            "rotated": len(first.rotation.reflectors) if first.rotation else 0,
            "leading": self.basis.leading[:_SHOWN].tolist() if self.basis.evidence else [],
            "widen": [] if self.is_located else first.scales[:_SHOWN].tolist(),
            "drift": round(self.drift, 2),
        }
