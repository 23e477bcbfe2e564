"""Values that were computed elsewhere, played back to the estimator of ``integrate``."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NoReturn

import numpy as np

from medqmc_dask._errors import InputError, IntegrandError
from medqmc_dask._estimators.joint import Joint, warned
from medqmc_dask._estimators.probed import Probed
from medqmc_dask._estimators.stages import Stages
from medqmc_dask._points.stream import Stream
from medqmc_dask._sampling.axes import is_pandas
from medqmc_dask._sampling.fixed_points import Allowance
from medqmc_dask._sampling.forms import Form
from medqmc_dask._sampling.handling import Handling
from medqmc_dask._sampling.integrand import Integrand, stacked_values
from medqmc_dask._sampling.probe import Probe, output_labels, shaped
from medqmc_dask._sampling.work import Stopwatch, run_here
from medqmc_dask._types import Floats
from medqmc_dask.methods._base import Cell

_NUMBERED = re.compile(r"(\D*+)(\d{1,18})(?:\.0)?(\D*+)")


def given_values(y: Any) -> NoReturn:
    """Stand in for the integrand that a design lacks. A result's settings show this name."""
    raise TypeError("A design has no function to call.")


@dataclass(frozen=True, kw_only=True)
class CellStages(Stages):
    """A run of one fixed size that has the random numbers of a given cell of a study.

    The cell is that of the method's ``label`` and the ``replicate``. ``integrate`` has replicate 0.
    """

    label: str
    replicate: int

    def first_cell(self, integrand: Integrand) -> Cell:
        return self.cell(integrand, self.first_size)

    def cell(self, integrand: Integrand, n_points: int) -> Cell:
        stream = Stream(self.seed, self.label, n_points, self.replicate)
        return Cell(integrand, n_points, self.n_estimates, stream)


@dataclass
class _Tape:
    """The flat values that have not been played yet."""

    rest: Floats


@dataclass(frozen=True, kw_only=True)
class _Replayed(Integrand):
    """An integrand that answers each batch with the next values of its ``tape``.

    That works because, in one thread, a fixed method's batches come in the order of a design's
    rows.
    """

    tape: _Tape = field(compare=False)

    def call(self, y: Floats, watch: Stopwatch | None = None) -> Floats:
        values, self.tape.rest = self.tape.rest[: len(y)].copy(), self.tape.rest[len(y) :]
        return values


def replay(joint: Joint, values: Any, handling: Handling) -> Any:
    """Run the estimator with these values in the place of an integrand, and return its result."""
    form, flat = _flattened(values, joint.first_evaluations)
    described = replace(joint.family.integrands[()], form=form, handling=handling)
    handling.check_scale(log=described.log)
    integrand = _Replayed(**vars(shaped(described, flat.shape[1:])), tape=_Tape(flat))
    outputs = output_labels(integrand)
    probe = Probe(integrand, outputs, [], np.empty((0, integrand.n_outputs)), Allowance(0))
    probed = joint.laid_out(Probed(joint.family, {(): probe}, {(): integrand}, outputs))
    outcome = run_here(joint.for_outputs(probed).estimator(probed))
    assert not len(integrand.tape.rest), "each point is evaluated once"
    return warned(joint.presented(outcome, probed))


def _flattened(values: Any, count: int) -> tuple[Form, Floats]:
    """The form of one value, and all of them as ``(count,)`` or ``(count, m)``."""
    if isinstance(values, Iterator):
        values = list(islice(values, count + 1))
    for each in values.values() if isinstance(values, Mapping) else [values]:
        _check_order(each)
    try:
        if isinstance(values, list | tuple) and values:
            form, flat = _one_by_one(values)
        else:
            form = Form.of(values, vectorized=True)
            flat = form.flat(values)
    except (InputError, IntegrandError) as error:
        raise InputError.about(
            "values", "must be what an integrand may return, and ", error.message
        ) from None
    if flat.shape[:1] != (count,):
        raise InputError.about(
            "values",
            f"must hold one value for each of the {count} points, along its first axis, but has "
            f"{len(flat) if flat.ndim else 'no axis'}.",
        )
    return form, flat


def _check_order(values: Any) -> None:
    """Refuse a pandas object whose index shows that its rows were sorted by something else."""
    if not is_pandas(values) or not values.index.is_unique:
        return
    index = values.index
    if all(index.get_level_values(i).dtype.kind in "iu" for i in range(index.nlevels)):
        if index.is_monotonic_increasing:
            return
        remedy = "Pass values.sort_index()"
    else:
        numbers = _numbers_in(index)
        if numbers == sorted(numbers):
            return
        remedy = 'As text, "10" sorts before "2". Make the labels integers before sort_index()'
    raise InputError.about(
        "values",
        f"must be in the order of the points, but its index is shuffled. {remedy}, or use "
        "values.reset_index(drop=True) if the order is right.",
    )


def _numbers_in(labels: Iterable[object]) -> list[int]:
    """The numbers in labels such as "7", 7.0 or "run7.out", if all labels have one pattern."""
    numbers, patterns = [], set()
    for label in labels:
        if not (match := _NUMBERED.fullmatch(str(label))):
            return []
        numbers.append(int(match[2]))
        patterns.add((match[1].strip(), match[3].strip()))
    return numbers if len(patterns) == 1 else []


def _one_by_one(values: Sequence[Any]) -> tuple[Form, Floats]:
    """Stack a list of single values. None or a lone NaN is a failed run, whatever the form."""

    def has_failed(value: object) -> bool:
        return value is None or (isinstance(value, float) and math.isnan(value))

    first = next((value for value in values if not has_failed(value)), math.nan)
    form = Form.of(first, vectorized=False)
    blank = np.full_like(form.flat(first), np.nan)
    return form, stacked_values([blank if has_failed(x) else form.flat(x) for x in values])
