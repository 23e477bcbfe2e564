"""What a panel shows: the errors of some cases against their cost, or against a dimension."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._report import datasets
from medqmc_dask._report.blocks import label_texts
from medqmc_dask._report.labels import labels_along, names_of_numbered
from medqmc_dask._report.measures import Measures
from medqmc_dask._types import Flags, Floats, Ints

MAE, DEVIATION, BAR = "mean absolute error", "standard deviation", "half-width of the error bar"


@dataclass(frozen=True)
class Abscissa:
    """A horizontal axis.

    An axis of cost has the ``symbol`` that its guide lines are labelled with. An axis of numbers
    may prefer ticks at ``marks``, and one of categories has ``names`` at 0, 1 and so on.
    """

    label: str
    is_log: bool = True
    symbol: str | None = None
    marks: Sequence[float] = ()
    names: Sequence[str] = ()


COSTS = {
    "N": Abscissa("Points per rule, $N$", symbol="N"),
    "evaluations": Abscissa("Evaluations, $kN$", symbol="(kN)"),
    "seconds": Abscissa("Compute time $t$ in seconds", symbol="t"),
}


@dataclass(frozen=True)
class Curves:
    """The numbers of one panel. ``x``, ``y`` and ``bars`` are over (case, point, method).

    ``names`` name the cases, and ``measure`` says what ``y`` is. Cases that are ``ordered`` follow
    a number, and the last is drawn in bold. ``pooled`` cases are drawn as one band, however few
    they are. ``levels`` are the points' levels of confidence. ``slopes`` are over (case, method,
    2), with each slope and its standard error.
    """

    x: Floats
    y: Floats
    bars: Floats
    names: Sequence[str]
    abscissa: Abscissa
    measure: str
    title: str = ""
    ordered: bool = False
    pooled: bool = False
    levels: Floats | None = None
    slopes: Floats | None = None


class Errors:
    """The error of each case, from which the `Curves` of a panel are cut.

    It is the MAE. Without a reference, the replicates' spread or an integral's error bar stands in.
    ``present`` marks the cases that have any of these.
    """

    def __init__(self, measures: Measures) -> None:
        self.measures = m = measures
        measured = ~np.isnan(m.reference) | ~np.isnan(m.mae).all(axis=(1, 2))
        choices = [measured, m.cells.max(axis=(1, 2)) > 1, np.full(m.count, m.is_integral)]
        self._kinds = np.select(choices, [MAE, DEVIATION, BAR], "")
        self.present = (self._kinds != "") & m.cells.any(axis=(1, 2))
        each = [choice[:, None, None] for choice in choices]
        self._y = np.select(each, [m.mae, m.standard_deviation, m.error], np.nan)
        of_deviation = m.standard_deviation / np.sqrt(2 * m.replicates.clip(min=2) - 2)
        self._bars = np.select(each[:2], [m.mae_standard_error, of_deviation], np.nan)
        self.methods = numbered(m.methods)

    def lines_along(self, dim: Hashable) -> Ints:
        """The cases as rows that run along ``dim``, by rising label if these are numbers."""
        dims = self.measures.dims
        cases = np.arange(self.measures.count).reshape(list(dims.values()))
        lines = np.moveaxis(cases, list(dims).index(dim), -1).reshape(-1, dims[dim])
        if (numbers := self.numbers(dim)) is not None:
            lines = lines[:, np.argsort(numbers, kind="stable")]
        return np.asarray(lines[self.present[lines].any(axis=1)])

    def numbers(self, dim: Hashable) -> Floats | None:
        """The labels of ``dim``, if they are numbers."""
        labels, *others = labels_along(self.measures.ds, dim).values()
        if others or not all(type(label) in (int, float) for label in labels.tolist()):
            return None
        numbers = np.asarray(labels, float)
        return numbers if np.isfinite(numbers).all() else None

    def against_cost(self, cases: Ints, cost: str, along: Hashable = None) -> Curves:
        """The errors of these cases against a key of `COSTS`.

        If the cases differ only ``along`` one dimension, the labels that they share become the
        title.
        """
        m, cases = self.measures, cases[self.present[cases]]
        curves = Curves(
            self._costs(cost)[cases],
            self._y[cases],
            self._bars[cases],
            [m.name(case) for case in cases],
            COSTS[cost],
            self._measure(cases),
        )
        if curves.measure == BAR and len(m.levels) > 1:  # Such bars can't be compared.
            curves = replace(curves, levels=m.confidence[cases])
        if datasets.is_swept_integral(m.ds):
            curves = _by_stage(curves, m.replicates[cases] > 0)
        if along is None:
            return replace(curves, title=curves.names[0]) if len(cases) == 1 else curves
        own = labels_along(m.ds, along)
        others = [name for name in m.labels if name not in own]
        slopes = np.stack([m.slope[cases], m.slope_standard_error[cases]], axis=-1)
        return replace(
            curves,
            names=[m.name(case, others) for case in cases],
            title=m.name(cases[0], own),
            ordered=self.numbers(along) is not None,
            slopes=slopes if cost == "N" and curves.measure == MAE else None,
        )

    def against(self, dim: Hashable, lines: Ints, *, estimates: bool = False) -> Curves:
        """The errors against ``dim``, at the largest N that most cases have finished.

        ``lines`` are rows of `lines_along`.

        Each slice of an integral is at its own last N. ``estimates`` takes the errors' place.
        """
        m = self.measures
        done = (m.replicates[lines] > 0).sum(axis=(0, 1))
        common = len(done) - 1 - done[::-1].argmax(axis=0)  # For each method, the last maximum.
        at = m.last[lines] if m.is_integral else np.broadcast_to(common, m.last[lines].shape)
        picked = lines[..., None], at, np.arange(len(m.methods))
        y, bars = (m.mean, m.error) if estimates else (self._y, self._bars)
        begun = m.replicates[picked] > 0
        n_points = m.n_points[picked]
        sizes = np.unique(n_points[begun] if begun.any() else n_points).tolist()
        size = f"N = {sizes[0]}" if len(sizes) == 1 else "last N of each"
        own = labels_along(m.ds, dim)
        names = [m.name(line[0], own) for line in lines]
        abscissa, x = self._abscissa(dim)
        return Curves(
            np.broadcast_to(x[:, None], at.shape),
            y[picked],
            bars[picked],
            names,
            abscissa,
            "estimate" if estimates else self._measure(lines.ravel()),
            f"{names[0]}, {size}" if len(lines) == 1 and names[0] else size,
        )

    def against_at_each_n(self, dim: Hashable, line: Ints) -> Curves:
        """One row of `lines_along`, with each N as a case."""
        m, (abscissa, x) = self.measures, self._abscissa(dim)
        y, bars = (values[line].swapaxes(0, 1) for values in (self._y, self._bars))
        names = [f"N = {n}" for n in m.n_points[line[0], :, 0]]
        title = m.name(line[0], labels_along(m.ds, dim))
        x = np.broadcast_to(x[:, None], y.shape)
        return Curves(x, y, bars, names, abscissa, self._measure(line), title, ordered=True)

    def _measure(self, cases: Ints) -> str:
        """Name the kind of error that these cases show, by those that have begun if any has."""
        begun = cases[~np.isnan(self._y[cases]).all(axis=(1, 2))]
        shown = begun if len(begun) else cases[self.present[cases]]
        return " or ".join(dict.fromkeys(self._kinds[shown].tolist()))

    def _costs(self, cost: str) -> Floats:
        m = self.measures
        if cost == "N":
            return np.asarray(m.n_points, float)
        costs: Floats = m.seconds if cost == "seconds" else m.n_points * m.n_estimates
        if np.isnan(costs).all() and m.replicates.any():
            lacks = "the variable 'seconds'" if cost == "seconds" else "one value of k for each N"
            raise InputError.about("x", f"is {cost!r}, but the results lack {lacks}.", example="N")
        return costs

    def _abscissa(self, dim: Hashable) -> tuple[Abscissa, Floats]:
        ds = self.measures.ds
        is_swept_s = dim == "s" and "s" in datasets.sweep(ds) and "dim" not in ds.attrs
        label = "Dimension, s" if is_swept_s else str(dim)
        if dim == "output" and (named := names_of_numbered(ds)):
            label = ", ".join(map(str, named))
        if (numbers := self.numbers(dim)) is None:
            columns = labels_along(self.measures.ds, dim).values()
            texts = zip(*(label_texts(list(labels)) for labels in columns), strict=True)
            names = [", ".join(parts) for parts in texts]
            return Abscissa(label, is_log=False, names=names), np.arange(len(names), dtype=float)
        x = np.sort(numbers)
        # A logarithmic axis suits labels that crowd at the low end of a linear one.
        is_log = bool(0 < 4 * x[0] <= x[-1] and np.median(x) < x[0] + 0.4 * (x[-1] - x[0]))
        return Abscissa(label, is_log, marks=x.tolist()), x


def _by_stage(curves: Curves, done: Flags) -> Curves:
    """Each slice of an integral goes through N of its own. Make its i-th one the i-th point."""
    order = np.argsort(~done, axis=1, kind="stable")[:, : max(1, done.sum(axis=1).max())]
    kept = np.take_along_axis(done, order, axis=1)

    def stages(values: Floats) -> Floats:
        return np.where(kept, np.take_along_axis(values, order, axis=1), np.nan)

    levels = None if curves.levels is None else stages(curves.levels)
    x, y, bars = map(stages, (curves.x, curves.y, curves.bars))
    return replace(curves, x=x, y=y, bars=bars, levels=levels)


def numbered(methods: Sequence[str]) -> list[str]:
    """A label that is repeated is numbered from its second use on."""
    labels, uses = [], Counter[str]()
    for label in methods:
        uses[label] += 1
        labels.append(label if uses[label] == 1 else f"{label} ({uses[label]})")
    return labels
