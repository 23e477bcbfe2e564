"""The user's thresholds or probabilities: one number, or a list that becomes an axis."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._estimators.layout import Layout, labelled_axis

MAX_LEVELS = 1000


@dataclass(frozen=True)
class Levels:
    """Checked thresholds or probabilities.

    ``name`` is that of the argument, and ``is_list`` says whether it was given as a list.
    """

    name: str
    values: tuple[float, ...]
    is_list: bool

    @classmethod
    def of(cls, name: str, given: Any, low: float, high: float, example: float) -> Self:
        """Check the argument. Each level must lie strictly between ``low`` and ``high``."""
        try:
            array = np.asarray(given)
        except ValueError:  # Lists of different lengths.
            array = np.empty(0)
        is_valid = array.dtype.kind in "iuf" and array.ndim < 2 and 0 < array.size <= MAX_LEVELS
        if not is_valid or not ((low < array) & (array < high)).all():
            kind = f"between {low:g} and {high:g}, both excluded" if high == 1 else "of finite size"
            if is_valid and high == 1 and 1 < array.max() < 100:
                example = round(float(array.max()) / 100, 14)  # It was meant as a percentage.
            raise InputError.about(
                name,
                f"must be a number {kind}, or a list of up to {MAX_LEVELS}, got {given!r:.60}.",
                example=example,
            )
        return cls(name, tuple(map(float, array.ravel())), array.ndim == 1)

    @property
    def settings(self) -> dict[str, Any]:
        return {self.name: list(self.values) if self.is_list else self.values[0]}

    @property
    def layout(self) -> Layout:
        return Layout(labelled_axis(self.name, list(self.values)) if self.is_list else None)
