"""The one table of a study, an integral or a survey, with each number rounded to its error."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
import xarray as xr

from medqmc_dask._report import datasets
from medqmc_dask._report.blocks import Block, TextTable
from medqmc_dask._report.measures import Measures
from medqmc_dask._report.recorded import percent
from medqmc_dask._report.records import survey_records
from medqmc_dask._report.rounding import with_error, with_exponent

PAGE_ROWS = 42
_FEW_CASES = 4  # So many get a row for every N, however many N there are.
Row = list[str]


def number(value: float | None, form: str) -> str:
    """A number for a table, or a dash where there is none."""
    return "-" if value is None or math.isnan(value) else format(value, form)


def rounded(value: float | None, error: float | None, form: str) -> str:
    """A value with its error, or in ``form`` if it has none."""
    if value is None or math.isnan(value) or not error or not math.isfinite(error):
        return number(value, form)
    return with_error(value, error)


def survey_table(survey: xr.Dataset) -> TextTable:
    rows = [["N", "method", "replicates", "50%", "75%", "90%", "max", "CBC"]]
    for record in survey_records(survey):
        errors = record["log2_standard_error"]
        logs = (rounded(x, errors.get(name), ".4f") for name, x in record["log2_error"].items())
        labels = (str(record[key]) for key in ("N", "method", "replicates"))
        rows.append([*labels, *logs, number(record["log2_cbc_error"], ".4f")])
    return TextTable(rows, 2, "Quantiles of log2 e^sh, ± their standard errors:")


def study_table(measures: Measures, most_rows: int | None = None) -> list[Block]:
    """A row for every case and N while that fits a page, and otherwise for every case and method.

    ``most_rows`` cuts the second kind short, and a line then says where the rest is.
    """
    table = _Table(measures)
    sizes = measures.mean.shape[1]
    fits = measures.count <= _FEW_CASES or measures.count * (sizes + 1) <= PAGE_ROWS
    if fits and not datasets.is_swept_integral(measures.ds):
        return [table.at_every_n()]
    blocks: list[Block] = [table.at_the_last_n(most_rows)]
    more = measures.count * len(measures.methods) - (most_rows or math.inf)
    if most_rows and more > 0:
        blocks.append(f"... and {more:,} more rows: medqmc report --out DIR writes them all.")
    elif sizes > 1:
        source = " of medqmc report --out DIR" if most_rows else ""
        blocks.append(f"The CSV files{source} have every N.")
    return blocks


class _Table:
    """Builds the table of a study or an integral, with every N or with only the last.

    Labels that all cases share go into the title, and the others into the first columns.
    """

    def __init__(self, measures: Measures) -> None:
        self.m = m = measures
        self.keys = {
            name: texts
            for name, texts in m.texts.items()
            if len(set(texts)) > 1 or m.dims.get(name, 1) > 1
        }
        self.header = list(map(str, self.keys))
        self.has_references = not np.isnan(m.reference).all()
        self.has_mae = self.has_references or not np.isnan(m.mae).all()
        self.has_slopes = self.has_mae and m.mean.shape[1] > 1
        self.replicated = m.ds.sizes.get("replicate", 1) > 1
        self.has_bars = m.is_integral and not self.replicated

    def at_every_n(self) -> TextTable:
        m, methods = self.m, range(len(self.m.methods))
        cell = self._mae if self.has_mae else self._estimate
        if self.has_mae and self.has_bars:
            cell = self._estimate_and_miss
        references = ["reference"] if self.has_references and self.keys else []
        rows = [[*self.header, "N", *m.methods, *references]]
        for case in range(m.count):
            own = [
                [str(n), *(cell(case, i, j) for j in methods)]
                for i, n in enumerate(m.n_points[case, :, 0].tolist())
            ]
            if self.has_slopes:
                own.append(["slope", *(self._slope(case, j) for j in methods)])
            for i, row in enumerate(own):
                last = [self._reference(case) if i == 0 else ""] if references else []
                rows.append([*self._key(case), *row, *last])
        title = self._about_the_mae() if self.has_mae else self._about_the_estimate()
        if self.has_mae and self.has_bars:
            title = "Estimate ± error, and the actual error"
        if self.has_references and not self.keys:
            title = f"Reference {self._reference(0)}. {title}"
        elif self.has_mae and not self.has_references:
            title = f"Each estimate is measured against its own reference. {title}"
        return TextTable(rows, len(self.keys) + 1, self._titled(title))

    def at_the_last_n(self, most_rows: int | None) -> TextTable:
        m = self.m
        sizes = np.unique(np.take_along_axis(m.n_points, m.last[:, None], axis=1)).tolist()
        methods = ["method"] if len(m.methods) > 1 else []
        shows_estimate = self.has_bars or not self.has_mae
        columns = ["N"] if len(sizes) > 1 else []
        columns += ["estimate"] if shows_estimate else []
        columns += ["actual error" if self.has_bars else "MAE"] if self.has_mae else []
        columns += ["slope"] if self.has_slopes and not self.has_bars else []
        columns += ["reference"] if self.has_references else []
        rows = islice(self._last_rows(columns), most_rows)
        title = self._about_the_estimate() if shows_estimate else self._about_the_mae()
        title += f", at N = {sizes[0]}" if len(sizes) == 1 else ", at the last finished N"
        title += f", by {m.methods[0]}" if m.methods[0] and not methods else ""
        title += ", and its slope over all N" if "slope" in columns else ""
        header = [*self.header, *methods]
        return TextTable([[*header, *columns], *rows], len(header), self._titled(title))

    def _last_rows(self, columns: list[str]) -> Iterator[Row]:
        m = self.m
        for case, j in np.ndindex(m.last.shape):
            i = int(m.last[case, j])
            row = self._key(case) + ([m.methods[j]] if len(m.methods) > 1 else [])
            for column in columns:
                match column:
                    case "N":
                        row.append(str(m.n_points[case, i, j]) if m.replicates[case, i, j] else "-")
                    case "estimate":
                        row.append(self._estimate(case, i, j))
                    case "slope":
                        row.append(self._slope(case, j))
                    case "reference":
                        row.append(self._reference(case) if j == 0 else "")
                    case _:
                        row.append(self._mae(case, i, j))
            yield row

    def _titled(self, title: str) -> str:
        fixed = self.m.name(0, without=self.keys)
        return f"For {fixed}. {title}:" if fixed else f"{title}:"

    def _about_the_mae(self) -> str:
        return "MAE ± its standard error" if self.replicated else "Absolute error"

    def _about_the_estimate(self) -> str:
        if self.replicated:
            return "With no reference, the mean estimate ± the standard deviation of one replicate"
        return "Estimate ± error" if self.has_bars else "Estimate"

    def _key(self, case: int) -> Row:
        return [texts[case] for texts in self.keys.values()]

    def _reference(self, case: int) -> str:
        return rounded(self.m.reference[case], self.m.reference_error[case], ".12g")

    def _slope(self, case: int, j: int) -> str:
        return rounded(self.m.slope[case, j], self.m.slope_standard_error[case, j], ".2f")

    def _mae(self, *at: int) -> str:
        if math.isnan(self.m.mae[at]):
            return "-"
        return self._counted(with_exponent(self.m.mae[at], self.m.mae_standard_error[at]), at)

    def _estimate(self, *at: int) -> str:
        m = self.m
        if not m.replicates[at]:
            return "-"
        spread = m.error[at] if self.has_bars else m.standard_deviation[at]
        text = rounded(m.mean[at], spread, ".12g")
        if spread == 0 or (spread == math.inf and m.n_estimates[at] != 1):
            text += f" ± {spread:g}"
        if self.has_bars and math.isfinite(spread) and (len(m.levels) > 1 or None in m.levels):
            text += f" ({percent(m.confidence[at])})"
        return self._counted(text, at)

    def _estimate_and_miss(self, *at: int) -> str:
        return f"{self._estimate(*at)}, {self._mae(*at)}" if self.m.replicates[at] else "-"

    def _counted(self, text: str, at: tuple[int, ...]) -> str:
        done, cells = self.m.replicates[at], self.m.cells[at]
        return text if done == cells else f"{text} ({done} of {cells})"
