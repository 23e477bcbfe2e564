"""One way for the method "auto" to place its points."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from medqmc_dask._points.point_sets import PointSet, lattice_rules, sobol_rules
from medqmc_dask._points.transforms import PLAIN_REACH, Rotation, Widening
from medqmc_dask._types import Floats, Ints, Words
from medqmc_dask.inputs._densities import Density

# A plain lattice, a folded one of odd size, a folded one of even size, or Sobol' points.
Kind = Literal["plain", "tent", "antithetic", "sobol"]


@dataclass(frozen=True)
class Design:
    """``leading`` lists the coordinates that matter most, and ``factors`` widens its first ones."""

    kind: Kind
    leading: Ints
    factors: Floats
    rotation: Rotation | None = None
    centre: Floats | None = None  # One constant an output: see ``Points.centre``.

    def rules(
        self, density: Density, n_points: int, z: Ints | None, words: Words, nested: bool = False
    ) -> PointSet:
        """The rules for ``(rules, dim)`` random words. Sobol' points take no vector ``z``."""
        if z is None:
            rest = np.delete(np.arange(words.shape[1]), self.leading)
            order = np.concatenate([self.leading, rest])
            rules = sobol_rules(density, n_points, words, order, nested)
        else:
            rules = lattice_rules(density, z, n_points, words)
        rows = self.leading[: len(self.factors)]
        return replace(
            rules,
            tent=self.kind in ("tent", "antithetic"),
            widening=Widening(rows, self.factors, PLAIN_REACH) if len(rows) else None,
            rotation=self.rotation,
            centre=self.centre,
        )

    def choices(self, is_ranked: bool) -> dict[str, Any]:
        """What the user is shown. Coordinates count from 0, and after any rotation.

        An order that was assumed, and not ranked by measurement, is not shown.
        """
        shown = 8
        return {
            "points": "sobol" if self.kind == "sobol" else "lattice",
            "tent": self.kind in ("tent", "antithetic"),
            "antithetic": self.kind == "antithetic",
            "rotated": len(self.rotation.reflectors) if self.rotation else 0,
            "leading": self.leading[:shown].tolist() if is_ranked else [],
            "widen": self.factors[:shown].tolist(),
        }

    def to_json(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "leading": self.leading.tolist(),
            "factors": self.factors.tolist(),
            "reflectors": self.rotation and self.rotation.reflectors.tolist(),
            "centre": None if self.centre is None else self.centre.tolist(),
        }

    @classmethod
    def from_json(cls, value: dict[str, Any]) -> Self:
        return cls(
            value["kind"],
            np.array(value["leading"], np.int64),
            np.array(value["factors"], np.float64),
            value["reflectors"] and Rotation(np.array(value["reflectors"])),
            value["centre"] and np.array(value["centre"]),
        )
