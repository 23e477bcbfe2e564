"""Read a study file into a checked request. Nothing is started or written."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import ValidationError

from medqmc_dask._cli.inputs.schema import (
    TABLES,
    ClusterTable,
    FileTable,
    IntegrandTable,
    SpaceTable,
    StudyTable,
    SurveyTable,
    TomlTable,
    VerbTable,
)
from medqmc_dask._cli.inputs.stray_keys import stray_keys
from medqmc_dask._cli.inputs.user_code import UserCodeError
from medqmc_dask._cli.verb_call import VerbCall
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Message, Name, Setting
from medqmc_dask._text.files import locate, read_text
from medqmc_dask._text.names import UnknownName, plain, resolve
from medqmc_dask._text.numbers import WrongValue, numbers_in
from medqmc_dask._text.toml import parse_toml

if TYPE_CHECKING:
    from medqmc_dask._estimators.request import Request
    from medqmc_dask._spaces.space import Space
    from medqmc_dask.methods._base import Method

Kind = TypeVar("Kind", bound=TomlTable)

MAX_METHODS = 1000

_FAULTS_SHOWN = 10
_OTHER_KINDS = {"integrate": "integral"}  # Every other verb is called as its kind is.
_EXAMPLES = {
    "integrand": 'integrand = "model.py:payoff", or kind = "survey" for a survey',
    "n_points": "n_points = [257, 1021, 4099]",
    "q": "q = 0.99",
    "cluster.kind": 'kind = "slurm" under [cluster]',
}
# The keys of a verb's file that are not passed to its function as they are.
_LOADED = {"kind", "integrand", "dim", "parameters", "args", "sweep", "density", "method", "space"}
_LOADED |= {"seed", "store", "cluster"}


@dataclass(frozen=True)
class StudyFile:
    """A study file whose keys and types are right."""

    path: Path
    table: FileTable

    @property
    def store(self) -> Path:
        """The file's store: by default its own name, ending in .zarr."""
        if self.table.store is None:
            return self.path.with_suffix(".zarr")
        with naming(self.path):
            return locate(self.table.store, self.path.parent)

    @property
    def cluster(self) -> ClusterTable | None:
        return self.table.cluster

    def plan(self) -> "Request":
        """For a study or a survey: load the integrand or the space, and check every value."""
        with naming(self.path):
            if isinstance(self.table, StudyTable):
                return _plan_study(self.table, self.path.parent)
            assert isinstance(self.table, SurveyTable)
            return _plan_survey(self.table, self.path.parent)

    def call(self, store: Path) -> VerbCall:
        """For a verb: load what the file names. The verb itself checks the values."""
        assert isinstance(self.table, VerbTable)
        with naming(self.path):
            return _verb_call(self.table, self.path.parent, store)


def read_study_file(path: Path, *, needs_integrand: bool = True) -> StudyFile:
    text = read_text(path, lossy=True)
    with naming(path):
        content = parse_toml(text)
    if "\ufffd" in str(content):  # A legacy code page is harmless in comments alone.
        read_text(path)
    with naming(path):
        return StudyFile(path, check_table(content, needs_integrand=needs_integrand))


def check_table(content: dict[str, Any], *, needs_integrand: bool = True) -> FileTable:
    """Check the keys and types of a file. Its ``kind`` then has the spelling of `TABLES`."""
    key = next((key for key in content if plain(key) == "kind"), "kind")
    given = str(content.get(key, "study"))
    kind = resolve(_OTHER_KINDS.get(plain(given), given), TABLES, "a kind of study file")
    content = content | {key: kind}
    if kind != "survey" and not needs_integrand and "integrand" not in map(plain, content):
        content |= {"integrand": ""}
    return _validate(TABLES[kind], content)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before a message about bad input."""
    try:
        yield
    except UserCodeError:
        raise
    except InputError as error:
        raise InputError(f"{path}: ", error.message) from error.__cause__


def _validate(kind: type[Kind], content: object, *, under: tuple[str, ...] = ()) -> Kind:
    try:
        return kind.model_validate(content)
    except ValidationError as error:
        first, *others = (_fault(each, under, content) for each in error.errors()[:_FAULTS_SHOWN])
        raise InputError(first, *(Message("\n", other) for other in others)) from None


def _fault(error: Any, under: tuple[str, ...], content: object) -> Message:
    """One of pydantic's errors, in the terms of the file."""
    parts = (
        f"[{part}]" if isinstance(part, int) else f".{part}" for part in (*under, *error["loc"])
    )
    key = "".join(parts).removeprefix(".")
    if error["type"] == "missing":
        if stray := next(stray_keys(content, [key]), None):
            return Message(Name(key), f" is missing. {stray.advice}")
        return Message(Name(key), f" is missing. Add {_EXAMPLES[key]}.")
    cause = error.get("ctx", {}).get("error")
    if not isinstance(cause, InputError):
        fault = error["msg"].removeprefix("Input ")
        return Message(Name(key), f" {fault}, got {error['input']!r:.60}.")
    if not key:
        return cause.message
    return Message(Name(key), " " if isinstance(cause, WrongValue) else ": ", cause.message)


def _given(table: TomlTable, *keys: str) -> dict[str, Any]:
    """The keys that the file sets. The others keep the defaults of the Python interface."""
    return table.model_dump(include=set(keys), exclude_none=True)


def _load_family(table: IntegrandTable, folder: Path) -> tuple[Callable[..., Any], dict[str, Any]]:
    from medqmc_dask._cli.inputs.integrands import load_family

    try:
        return load_family(
            table.integrand, folder, table.parameters, table.dim, table.args, table.sweep
        )
    except UnknownName as error:
        under = [name for name in ("parameters", "sweep") if error.given in getattr(table, name)]
        if not under or plain(error.given) not in type(table).model_fields:
            raise
        advice = f" To set the study's {error.given}, move it above [{under[0]}]."
        raise InputError(error.message, advice) from None


def load_file_density(table: FileTable, folder: Path) -> Any:
    """The file's density. If it fails on a key that belongs to the file itself, say so."""
    from medqmc_dask._cli.inputs.densities import load_density

    try:
        return load_density(table.density, folder)
    except UserCodeError:
        raise
    except InputError as error:
        for stray in stray_keys({"density": table.density}, type(table).model_fields):
            if repr(stray.key) in str(error):
                fault = () if stray.is_number_or_flag else (error.message, " ")
                raise InputError(*fault, stray.advice) from None
        raise


def _verb_call(table: VerbTable, folder: Path, store: Path) -> VerbCall:
    from medqmc_dask._cli.inputs.integrands import largest_dim

    func, varied = _load_family(table, folder)
    options = {key: value for key, value in table if key not in _LOADED and value is not None}
    options |= varied | {"rng": table.seed, "store": store}
    options["method"] = load_verb_method(table, folder, largest_dim(table.dim, func))
    options["density"] = load_file_density(table, folder)
    return VerbCall(table.kind, func, table.dim, options)


def load_verb_method(
    table: VerbTable, folder: Path, dim: int | None, default: str = "auto"
) -> "Method":
    from medqmc_dask._cli.inputs.methods import choose_method

    return choose_method(table.method, folder, _space(table, folder, dim), default=default)


def _plan_study(table: StudyTable, folder: Path) -> "Request":
    from medqmc_dask._cli.inputs.integrands import largest_dim
    from medqmc_dask._estimators.study import plan_study

    func, varied = _load_family(table, folder)
    methods = load_methods(table, folder, largest_dim(table.dim, func))
    options = _given(table, "replicates", "log", "vectorized", "batch_size", "version")
    options |= _given(table, "retries", "on_failure") | varied
    if table.n_estimates is not None:
        options["n_estimates"] = table.n_estimates
    return plan_study(
        func,
        table.dim,
        n_points=table.n_points,
        methods=methods,
        reference=_reference(table.reference),
        density=load_file_density(table, folder),
        rng=table.seed,
        **options,
    )


def load_methods(table: StudyTable, folder: Path, dim: int | None) -> Any:
    """A list of methods, or a dict of them by label."""
    from medqmc_dask._cli.inputs.methods import load_method

    given, space = table.methods, _space(table, folder, dim)
    if isinstance(given, dict | list) and len(given) > MAX_METHODS:
        raise InputError.about("methods", f"is past the limit of {MAX_METHODS} methods.")
    if isinstance(given, dict) and "name" not in map(plain, given):
        for stray in stray_keys({"methods": given}, type(table).model_fields):
            if stray.table == "methods" and stray.is_number_or_flag:
                raise InputError(stray.advice)
        return {label: load_method(each, folder, space) for label, each in given.items()}
    listed = given if isinstance(given, list) else [given]
    return [load_method(each, folder, space) for each in listed]


def _reference(given: object) -> Any:
    if isinstance(given, str) and plain(given) == "sobol":
        return given
    try:
        return numbers_in(given)
    except InputError as error:
        fault = 'must be "sobol", a number or a list of numbers. '
        raise InputError.about("reference", fault, error.message) from None


def _plan_survey(table: SurveyTable, folder: Path) -> "Request":
    from medqmc_dask._estimators.survey import plan_survey

    space = _space(table, folder, table.dim)
    if space is None:
        raise InputError(
            'A survey needs a space. Add [space] with weights = "1/j**2" and '
            'psi = "exponential(1/16)".',
            argument="space",
        )
    if isinstance(table.space, str) and table.density is not None:
        raise InputError(
            f"The space {table.space} has its own density. Remove the key ", Name("density"), "."
        )
    options = _given(table, "replicates", "n_estimates")
    return plan_survey(space, n_points=table.n_points, rng=table.seed, **options)


def _space(table: FileTable, folder: Path, dim: int | None) -> "Space | None":
    from medqmc_dask._cli.inputs.densities import load_density
    from medqmc_dask._cli.inputs.spaces import build_space, load_space

    if table.space is None:
        return None
    if isinstance(table.space, str):
        return load_space(table.space, folder, dim)
    space = _validate(SpaceTable, table.space, under=("space",))
    if None not in (dim, space.dim) and dim != space.dim:
        raise InputError(
            "[space] has ",
            Setting("dim", space.dim),
            ", but the file has ",
            Setting("dim", dim),
            ".",
        )
    return build_space(
        weights=space.weights,
        order_weights=space.order_weights,
        psi=space.psi,
        density=load_density(table.density if space.density is None else space.density, folder),
        dim=dim if space.dim is None else space.dim,
    )
