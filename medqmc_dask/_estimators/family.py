"""The integrands of one call: one for each slice of its sweep, or a single one."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._estimators.sweep import DIMENSION, Axis, is_list, parse_axes
from medqmc_dask._messages import Either, Message, Name
from medqmc_dask._sampling.handling import Handling
from medqmc_dask._sampling.integrand import Integrand, build
from medqmc_dask._sampling.probe import describe_integrand, own_dim
from medqmc_dask._store.rows import Label, Slice, all_slices, label_text, slice_words, sweep_of
from medqmc_dask._store.sweeps import OWN_LABEL, value_digests
from medqmc_dask._text.names import did_you_mean
from medqmc_dask.inputs._densities import Density, as_density, fixed_dim


@dataclass(frozen=True)
class Family:
    """The user's arguments about the integrand, and the integrand of each slice.

    A function gets ``args`` and the swept values in each call. A class gets them when it is built,
    and the dimension too if it has an argument ``dim``. ``options`` go to ``describe_integrand``.
    """

    func: Callable[..., Any]
    dim: Any
    density: Any
    args: tuple[Any, ...]
    axes: dict[str, Axis]
    options: dict[str, Any]
    _by_dim: dict[Any, Integrand] = field(default_factory=dict)

    @classmethod
    def of(cls, func: Any, dim: Any, density: Any, args: Any, sweep: Any, **options: Any) -> Self:
        """Check what can be checked without a call."""
        if args is not None and not isinstance(args, tuple | list):
            args = (args,)  # As in SciPy.
        family = cls(func, dim, density, tuple(args or ()), parse_axes(dim, sweep), options)
        if family.args or family.axes:
            family._check_signature()
        _ = family.integrands  # Building them checks the dimension and the density.
        return family

    @classmethod
    def of_call(cls, call: SimpleNamespace, handling: Handling) -> Self:
        """`of`, from the arguments of `integrate` or `run_study`."""
        calling = {"vectorized": call.vectorized, "batch_size": call.batch_size, "log": call.log}
        return cls.of(
            call.func, call.dim, call.density, call.args, call.sweep, **calling, handling=handling
        )

    @cached_property
    def labels(self) -> dict[str, list[Label]]:
        return {name: axis.labels for name, axis in self.axes.items()}

    @cached_property
    def integrands(self) -> dict[Slice, Integrand]:
        """The integrand of each slice, in the order of an array over the axes. None is probed."""
        return {at: self._integrand(at, self.values_at(at)) for at in all_slices(self.labels)}

    @cached_property
    def is_class(self) -> bool:
        return inspect.isclass(unwrapped(self.func)) and bool(self.args or self.axes)

    @cached_property
    def sweeps_dim(self) -> bool:
        return is_list(self.dim)

    def named_args(self) -> dict[str, Any]:
        """``args`` by the names of their parameters, or else as "args[0]" and so on."""
        known = self._signature.parameters.values() if self.args and self._signature else ()
        names = [each.name for each in known if each.kind <= each.POSITIONAL_OR_KEYWORD]
        names = names if self.is_class else names[1:]
        return {names[i] if i < len(names) else f"args[{i}]": x for i, x in enumerate(self.args)}

    def values_at(self, at: Slice) -> dict[str, Any]:
        return {name: self.axes[name].values[text] for name, text in at}

    def rebuilt(self, at: Slice, stored: Mapping[str, Any]) -> Integrand | None:
        """The integrand of a slice that wasn't asked for, if the ``stored`` attributes tell it."""
        values, labels, digests = {}, sweep_of(stored), value_digests(stored)
        for name, text in at:
            if text in self.axes[name].values:
                values[name] = self.axes[name].values[text]
            elif digests[f"{name}={text}"] == OWN_LABEL:
                values[name] = next(x for x in labels[name] if label_text(x) == text)
            else:
                return None
        try:
            return self._integrand(at, values)
        except Exception:  # The user no longer asks for these values, so they may fail.
            return None

    def whole_density(self, largest_dim: int) -> Density:
        """The density as a store knows it, which in a sweep holds for every dimension."""
        if not self.axes:
            return self.integrands[()].density
        if not self._lists_density:
            is_fixed = fixed_dim(self.density) is not None
            first = next(iter(self.integrands.values()))
            return first.density if is_fixed else as_density(self.density, 1)
        leading = self.density[:largest_dim]
        return as_density(leading, len(leading))

    @property
    def _lists_density(self) -> bool:
        return isinstance(self.density, list | tuple | np.ndarray)

    def _integrand(self, at: Slice, values: dict[str, Any]) -> Integrand:
        dim = _checks.dimension(values.pop(DIMENSION)) if self.sweeps_dim else self.dim
        if not self.is_class:
            plain = self._described(self.func, dim)
            return replace(plain, args=self.args, keywords=values) if at or self.args else plain
        if self._passes_dim:
            values["dim"] = dim
        try:
            built = build(self.func, self.args, values)
        except Exception as error:
            name_slice(error, at)
            raise
        return replace(self._described(built, dim), func=built, maker=self.func)

    def _described(self, func: Any, dim: Any) -> Integrand:
        """The `Integrand` of a function in one dimension.

        Slices of the same dimension share their density, whose tables are costly.
        """
        own = own_dim(func)
        if self.sweeps_dim and own not in (None, dim):
            kind = type(unwrapped(func)).__name__
            raise InputError(
                Message(Name("dim"), f" holds {dim}, but ", Name("func.dim"), f" is {own}."),
                " For several dimensions, give a function that takes any, or a class with an "
                "argument dim",
                Either("" if inspect.isroutine(unwrapped(func)) else f", such as {kind} itself"),
                ".",
            )
        if not self.axes:
            return describe_integrand(func, dim, self.density, **self.options)
        if (key := (repr(dim), repr(own))) not in self._by_dim:
            density = self.density
            if self.sweeps_dim and self._lists_density:
                density = density[:dim]
            self._by_dim[key] = describe_integrand(func, dim, density, **self.options)
        return self._by_dim[key]

    @cached_property
    def _signature(self) -> inspect.Signature | None:
        return signature_of(self.func)

    @cached_property
    def _passes_dim(self) -> bool:
        if not self.is_class or self.dim is None or self._signature is None:
            return False
        is_given = "dim" in self.axes or "dim" in getattr(self.func, "keywords", ())
        return not is_given and "dim" in list(self._signature.parameters)[len(self.args) :]

    def _check_signature(self) -> None:
        if (signature := self._signature) is None:
            return
        names = list(self.axes)[1:] if self.sweeps_dim else list(self.axes)
        known = signature.parameters
        if not any(each.kind is each.VAR_KEYWORD for each in known.values()):
            _check_known(names, list(known))
        points = () if self.is_class else (None,)
        keywords = dict.fromkeys([*names, "dim"] if self._passes_dim else names)
        try:
            signature.bind(*points, *self.args, **keywords)
        except TypeError as error:
            first = "" if self.is_class else "the points y, then "
            raise InputError(
                Message(Name("func"), f" can't be called: {error}. It gets {first}", Name("args")),
                Message(" in order, and each value of ", Name("sweep"), " by its name."),
            ) from None


def _check_known(names: Sequence[str], known: Sequence[str]) -> None:
    if unknown := [name for name in names if name not in known]:
        name = unknown[0]
        hint = did_you_mean(name, known)
        if name in ("dim", DIMENSION):
            hint = Message(" For several dimensions, give ", Name("dim"), " as a list.")
        raise InputError.about("sweep", f"has {name!r}, which the integrand doesn't take.", hint)


def signature_of(func: Callable[..., Any]) -> inspect.Signature | None:
    try:
        return inspect.signature(func, follow_wrapped=False)
    except (TypeError, ValueError):  # Compiled functions may have none.
        return None


def name_slice(error: BaseException, at: Slice) -> None:
    """Say under the exception which swept values it came with, if any."""
    if at:
        error.add_note(f"That was with {slice_words(at)}.")


def unwrapped(func: Any) -> Any:
    """The function inside a ``functools.partial``, or else ``func`` itself."""
    return func.func if isinstance(func, partial) else func
