"""A family of integrands after the first calls.

Only a few slices of a sweep are called, its *witnesses*, so a long sweep starts at once. The others
take their shape, cost and memory order from them.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from medqmc_dask._errors import InputError
from medqmc_dask._estimators.family import Family, name_slice
from medqmc_dask._estimators.layout import Layout
from medqmc_dask._estimators.sweep import Axis
from medqmc_dask._sampling.fixed_points import Allowance
from medqmc_dask._sampling.forms import PLAIN, Form
from medqmc_dask._sampling.integrand import Integrand, Order
from medqmc_dask._sampling.probe import Probe, limited_batch, output_labels, shaped
from medqmc_dask._store.rows import Slice, slice_words
from medqmc_dask._store.sweeps import common_outputs
from medqmc_dask._text.terminal import note

Identify = Callable[[Probe], dict[str, str]] | None

_WITNESSES_AN_AXIS = 8


@dataclass(frozen=True)
class Probed:
    """The integrands of a call, once it is known what they return and what they cost.

    ``integrands`` has every slice, ready to be called, and ``own_outputs`` labels what they return.
    ``form`` and ``outputs`` are those of the results, to which a statistic's ``layout`` adds axes.
    """

    family: Family
    witnesses: dict[Slice, Probe]
    integrands: dict[Slice, Integrand]
    own_outputs: tuple[Any, ...] | None
    layout: Layout = field(default_factory=Layout)

    @classmethod
    def of(cls, family: Family, spare: float = float("inf"), identify: Identify = None) -> Self:
        """Call the witnesses, each with up to ``spare`` evaluations.

        A witness that raises is left out. If all of them raise, the first exception is passed on.
        """
        witnesses, errors = {}, {}
        for at in _witnesses(family):
            try:
                witnesses[at] = Probe.of(family.integrands[at], Allowance(spare), identify)
            except Exception as error:
                if at and isinstance(error, InputError):
                    raise InputError(f"With {slice_words(at)}: ", error.message) from None
                errors[at] = error
        for at, raised in errors.items():
            if not witnesses:
                name_slice(raised, at)
                raise raised
            note(f"The integrand raised {raised!r:.200} with {slice_words(at)}.")
        _check_shapes(witnesses)
        integrands = _completed(family.integrands, witnesses, _common_form(witnesses))
        witnesses = {at: _with_integrand(x, integrands[at]) for at, x in witnesses.items()}
        outputs = next(iter(witnesses.values())).outputs
        if family.is_class and outputs and next(iter(integrands.values())).form.is_vector:
            found = {output_labels(each) or () for each in integrands.values()}
            outputs = tuple(common_outputs(found))
        return cls(family, witnesses, integrands, outputs)

    @property
    def first(self) -> Probe:
        return next(iter(self.witnesses.values()))

    @cached_property
    def _laid_out(self) -> tuple[Form, tuple[Any, ...] | None]:
        return self.layout.applied(self.first.integrand.form, self.own_outputs)

    @property
    def form(self) -> Form:
        """The form of a result, which is the same for every slice."""
        return self._laid_out[0]

    @property
    def outputs(self) -> tuple[Any, ...] | None:
        return self._laid_out[1]

    @cached_property
    def dims(self) -> list[int]:
        return sorted({integrand.dim for integrand in self.integrands.values()})

    def with_batch_size(self, size: int | None) -> Self:
        """The same with a store's batch size. None leaves each integrand its own."""
        if size is None or all(each.batch_size == size for each in self.integrands.values()):
            return self
        integrands = {
            at: replace(each, batch_size=limited_batch(size, each.dim) if at else size)
            for at, each in self.integrands.items()
        }
        return replace(self, integrands=integrands)

    def with_witnesses(self, more: Mapping[Slice, Integrand], identify: Identify) -> Self:
        """Probe these too, for the sake of a store. Those that raise are left out."""
        witnesses = dict(self.witnesses)
        for at, integrand in more.items():
            with suppress(Exception):
                witnesses[at] = Probe.of(integrand, Allowance(self.first.allowance.left), identify)
        return replace(self, witnesses=witnesses)


def shared_by(integrands: Iterable[Integrand]) -> list[object]:
    """The user's objects that these integrands refer to, each once."""
    return list({id(part): part for each in integrands for part in each.shared}.values())


def _witnesses(family: Family) -> list[Slice]:
    """The first slice, and others that differ from it along one axis."""
    first = next(iter(family.integrands))
    others = (
        tuple(sorted((dict(first) | {name: text}).items()))
        for name, axis in family.axes.items()
        for text in _telling(axis)
    )
    return list(dict.fromkeys([first, *others]))


def _telling(axis: Axis) -> list[str]:
    """The values of an axis that are worth a witness.

    Of numbers, these are the least and the greatest. Other values may each choose other code, so
    the first few are taken.
    """
    texts = list(axis.values)
    if axis.named or not axis.is_numeric:
        return texts[:_WITNESSES_AN_AXIS]
    return [choose(texts, key=float) for choose in (min, max)]


def _check_shapes(witnesses: Mapping[Slice, Probe]) -> None:
    shapes = {probe.integrand.shape: at for at, probe in witnesses.items()}
    if len(shapes) > 1:
        (one, here), (other, there), *_ = shapes.items()
        raise InputError.about(
            "func",
            f"returns values of shape {one} with {slice_words(here)}, but {other} with "
            f"{slice_words(there)}. All slices of a sweep must have the same outputs.",
        )


def _common_form(witnesses: Mapping[Slice, Probe]) -> Form:
    """The form that all witnesses return, or an error if they differ.

    The names of a vector may show a swept value, as "put(90)" does, and are then left out.
    """
    (here, form), *others = ((at, probe.integrand.form) for at, probe in witnesses.items())
    differing = [(at, other) for at, other in others if not form.takes(other)]
    for there, other in differing:
        if not form.is_renamed(other):
            raise InputError.about(
                "func",
                f"returns {form!s:.300} with {slice_words(here)}, but {other!s:.300} with "
                f"{slice_words(there)}. All slices of a sweep must have the same outputs.",
            )
    return PLAIN if differing else form


def _with_integrand(probe: Probe, integrand: Integrand) -> Probe:
    """The probe with its completed integrand, and its values in the order of that.

    A slice may have returned the keys of a dict in another order than the first.
    """
    values = integrand.form.unshaped(probe.integrand.form.shaped(probe.values))
    return replace(probe, integrand=integrand, values=values)


def _completed(
    integrands: Mapping[Slice, Integrand], witnesses: Mapping[Slice, Probe], form: Form
) -> dict[Slice, Integrand]:
    """Give every slice its shape, cost and memory order, from the witnesses.

    A slice that wasn't called counts as the costliest, and gets C order if any needs it.
    """
    known = [probe.integrand for probe in witnesses.values()]
    costliest = max(known, key=lambda each: each.guess)
    common: dict[str, Any] = {"precautions": known[0].precautions, "form": form}
    order: Order = "C" if any(each.order == "C" for each in known) else "F"
    return {
        at: replace(witnesses[at].integrand, **common)
        if at in witnesses
        else replace(
            shaped(each, costliest.shape, costliest.guess, costliest.call_seconds),
            order=order,
            **common,
        )
        for at, each in integrands.items()
    }
