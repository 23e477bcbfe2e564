"""How a statistic's numbers are laid out around the integrand's own outputs."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from medqmc_dask._errors import InputError
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.axes import Axis, Coordinate
from medqmc_dask._sampling.forms import MAX_OUTPUTS, PLAIN, Form, shape_of
from medqmc_dask._store.output_forms import form_attrs
from medqmc_dask._store.schema import as_json
from medqmc_dask._types import Flags, Floats, Ints

Labels = tuple[Any, ...] | None


def without_single_output(values: Floats) -> Any:
    """Drop the last axis of ``(..., 1)`` values, for an integrand that returns plain numbers."""
    return values[..., 0] if values.ndim > 1 else float(values[0])


def labelled_axis(name: str, labels: list[Any]) -> Axis:
    return Axis(name, len(labels), (Coordinate.of(name, labels),))


@dataclass(frozen=True)
class Layout:
    """The axes that a statistic adds to each value of the integrand.

    There may be one ``before`` the value's own axes, such as the levels of a quantile, and one
    ``after`` them, such as the inputs of Sobol' indices. If the layout ``has_parts``, the user gets
    a separate result for each label of the axis before, such as "mean" and "std".
    """

    before: Axis | None = None
    after: Axis | None = None
    has_parts: bool = False

    @property
    def of_a_part(self) -> "Layout":
        return Layout(after=self.after) if self.has_parts else self

    @property
    def _sizes(self) -> tuple[int, int]:
        return self.before.size if self.before else 1, self.after.size if self.after else 1

    def applied(self, form: Form, outputs: Labels) -> tuple[Form, Labels]:
        """The form and the flat labels of the results, from those of the integrand's values."""
        added = [axis for axis in (self.before, self.after) if axis]
        if not added:
            return form, outputs
        if (count := math.prod(self._sizes) * len(outputs or [0])) > MAX_OUTPUTS:
            raise InputError.about(
                "func",
                f"has so many outputs that the result would hold {count:,} numbers, past the "
                f"limit of {MAX_OUTPUTS:,}.",
            )
        if outputs is None:
            form = Form(((),))
        else:
            from medqmc_dask._sampling.labelled import avoiding, with_labels

            form = avoiding(with_labels(form, outputs), [axis.name for axis in added])
        parts = tuple(tuple(filter(None, (self.before, *x, self.after))) for x in form.parts)
        form = replace(form, parts=parts)
        return form, form.labels(None, (count,))

    def flat(self, values: NDArray[Any], form: Form) -> NDArray[Any]:
        """``(..., before, outputs, after)`` values for this form of the integrand, made flat."""
        ends = np.cumsum([math.prod(shape_of(part)) for part in form.parts], dtype=np.int64)[:-1]
        blocks = np.split(values, ends, axis=-2)
        return np.concatenate([x.reshape(*x.shape[:-3], -1) for x in blocks], axis=-1)

    def part_places(self, form: Form, n_outputs: int) -> tuple[Ints, Ints]:
        """For each flat output of the whole, the number of its part and its place in that."""
        before, after = self._sizes
        parts, outputs, last = np.indices((before, n_outputs, after))
        return self.flat(parts, form), self.flat(outputs * after + last, form)

    def parts(self, whole: Result, form: Form, outputs: Labels) -> dict[str, Result]:
        """Split a result into its named parts. It is empty if the layout has none.

        ``form`` and ``outputs`` are those of the integrand's own values.
        """
        if not (self.has_parts and self.before):
            return {}
        numbers, _ = self.part_places(form, len(outputs or [0]))
        own = self.of_a_part.applied(form, outputs)
        names = self.before.coords[0].values
        return {name: _part(whole, numbers == i, *own) for i, name in enumerate(names)}


def _part(whole: Result, chosen: Flags, form: Form, outputs: Labels) -> Result:
    def cut(name: str) -> Any:
        values = whole.flat(name)[..., chosen]
        return form.shaped(values) if outputs else without_single_output(values)

    settings = {name: value for name, value in whole.settings.items() if name != "form"}
    return replace(
        whole,
        **{name: cut(name) for name in ("estimate", "error", "estimates")},
        form=form if form.parts else PLAIN,
        outputs=outputs,
        settings=settings | {"outputs": as_json(outputs)} | form_attrs(form),
        slices=tuple(_part(each, chosen, form, outputs) for each in whole.slices),
    )
