"""Ticks that are chosen as the figure is drawn, so that their labels fit at any size."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axis import Axis
from matplotlib.cbook import is_math_text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Formatter, Locator, MaxNLocator, NullLocator

from medqmc_dask._report.panels import literal
from medqmc_dask._types import Floats

_MOST_TICKS, _MOST_NAMES = 9, 40
_PLAIN = (1e-3, 1e6)  # Numbers in this range are written without a power of ten.
_LONGEST_NAME, _LEVEL_CHARACTERS = 18, 36
_GAP = 0.5  # Between two labels, as a share of the font's size.
_HINTING = 1.15  # At a low resolution, text is wider than its outline.


def space_ticks(axis: Axis, marks: Sequence[float] = ()) -> None:
    """Label an axis of numbers: at ``marks`` if they are few and short, else at round values."""
    is_round = all(float(f"{mark:.5g}") == mark for mark in marks)
    axis.set_major_locator(_Spaced(marks if is_round and len(marks) <= _MOST_TICKS else ()))
    axis.set_major_formatter(_Numbers())
    axis.set_minor_locator(NullLocator())


def name_ticks(axis: Axis, names: Sequence[str]) -> None:
    """Label the positions 0, 1, … with as many of their ``names`` as fit."""
    axis.set_major_locator(_Spaced(range(len(names)), only_marks=True))
    axis.set_major_formatter(_Names(names))
    axis.set_minor_locator(NullLocator())
    are_words = not all(name.isdigit() for name in names)
    if are_words and sum(map(len, names)) > _LEVEL_CHARACTERS:
        axis.set_tick_params(labelrotation=90)


class _Spaced(Locator):
    """A locator that tries ever sparser sets of ticks, until their labels keep apart."""

    axis: Any

    def __init__(self, marks: Sequence[float], *, only_marks: bool = False) -> None:
        self._marks, self._only_marks = np.unique(np.asarray(marks, float)), only_marks

    def __call__(self) -> Any:
        return self.tick_values(*self.axis.get_view_interval())

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        if self.axis.get_scale() != "log":
            return super().nonsingular(v0, v1)
        if not (math.isfinite(v0) and math.isfinite(v1) and min(v0, v1) > 0):
            return 0.1, 1
        return (v0, v1) if abs(v1 / v0 - 1) > 1e-9 else (v0 / 1.4, v1 * 1.4)

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        ticks = np.array([])
        for candidate in self._candidates(low, high):
            if len(inside := candidate[(low <= candidate) & (candidate <= high)]):
                ticks = inside
                if self._fit(ticks, low, high):
                    return ticks
        middle = len(ticks) // 2  # Not even two labels fit.
        return ticks[middle : middle + 1]

    def _candidates(self, low: float, high: float) -> Iterator[Floats]:
        marks = self._marks[(low <= self._marks) & (self._marks <= high)]
        if self._only_marks:
            strides = (step * 10**power for power in range(9) for step in (1, 2, 5))
            yield from (marks[::n] for n in strides if len(marks) <= n * _MOST_NAMES)
            return
        if len(marks) > 1:
            yield marks
        if len(marks) > 4:
            yield marks[::2]
        if self.axis.get_scale() == "log" and high > 4 * low:
            yield from _logarithmic(low, high)
        else:
            for bins in (6, 4, 3, 2, 1):
                yield np.asarray(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high))

    def _fit(self, ticks: Floats, low: float, high: float) -> bool:
        """Whether the labels keep apart, on the shortest of the Axes that share this axis."""
        axes, along = self.axis.axes, "xy".index(self.axis.axis_name)
        shared = axes.get_shared_y_axes() if along else axes.get_shared_x_axes()
        pixels = min(each.bbox.size[along] for each in shared.get_siblings(axes))
        start, end, *places = self.axis.get_transform().transform(np.array([low, high, *ticks]))
        gaps = np.diff(places) / (end - start) * pixels * 72 / axes.figure.dpi
        labels = self.axis.get_major_formatter().format_ticks(ticks)
        extents = np.array([self._extent(label, along) for label in labels])
        return bool((gaps >= (extents[1:] + extents[:-1]) / 2).all())

    def _extent(self, label: str, along: int) -> float:
        """The points that a label takes along the axis, with its share of the gap."""
        text = self.axis.majorTicks[0].label1
        font, angle = text.get_fontproperties(), math.radians(text.get_rotation() + 90 * along)
        width, height, _ = text_to_path.get_text_width_height_descent(
            label, font, is_math_text(label)
        )
        height = max(height, 1.2 * font.get_size_in_points())
        extent = abs(width * math.cos(angle)) + abs(height * math.sin(angle))
        return float(_HINTING * extent + _GAP * font.get_size_in_points())


def _logarithmic(low: float, high: float) -> Iterator[Any]:
    """Powers of ten. Where fewer than three of them show, their round multiples come first."""
    powers = np.arange(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    shown = powers[10.0**powers >= low]
    if len(shown) < 3:
        for multiples in ([1, 2, 5], [1, 3]):
            yield np.outer(10.0**powers, multiples).ravel()
    for stride in range(math.ceil(len(shown) / _MOST_TICKS) or 1, len(shown) + 1):
        yield 10.0 ** shown[::stride]


class _Numbers(Formatter):
    """A formatter that writes all labels of an axis alike: plain, or with a power of ten."""

    axis: Any

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:.6g}"

    def format_ticks(self, values: Any) -> list[str]:
        parts = [f"{value:.11e}".split("e") for value in values]
        sizes = [abs(value) for value in values if value]
        is_log = self.axis.get_scale() == "log"
        if is_log and all(float(digits) == 1 for digits, _ in parts):
            return [_maths(f"10^{{{int(power)}}}") for _, power in parts]
        if not sizes or (_PLAIN[0] <= min(sizes) and max(sizes) < _PLAIN[1]):
            plain = [f"{value + 0:.12g}" for value in values]
            decimals = 0 if is_log else max((len(x.partition(".")[2]) for x in plain), default=0)
            plain = [f"{value + 0:.{decimals}f}" for value in values] if decimals else plain
            return [self.fix_minus(text) for text in plain]
        return [_times_ten(float(digits), int(power)) for digits, power in parts]


def _times_ten(digits: float, power: int) -> str:
    factor = "" if digits == 1 else rf"{digits:.12g}\times"
    return _maths(f"{factor}10^{{{power}}}") if digits else "0"


def _maths(formula: str) -> str:
    return f"${formula}$" if matplotlib.rcParams["text.usetex"] else rf"$\mathdefault{{{formula}}}$"


class _Names(Formatter):
    """A formatter that writes a name at each of the positions 0, 1 and so on."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names

    def __call__(self, x: float, pos: int | None = None) -> str:
        position = round(x)
        is_named = 0 <= position < len(self._names)
        return literal(self._names[position], _LONGEST_NAME) if is_named else ""
