"""The keys of a study file and their types. The entry points check the values' ranges."""

from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from medqmc_dask._cli.inputs.counts import read_count, read_counts
from medqmc_dask._cli.inputs.groups import read_groups
from medqmc_dask._cli.inputs.levels import (
    read_confidence,
    read_probabilities,
    read_thresholds,
    read_tolerances,
)
from medqmc_dask._cli.inputs.on_failure import read_on_failure
from medqmc_dask._clusters.settings import ClusterSettings
from medqmc_dask._errors import InputError
from medqmc_dask._text.fields import Label, Whole, Wholes, one_or_list, one_or_more
from medqmc_dask._text.names import plain, resolve_keys
from medqmc_dask._text.numbers import WrongValue

# What the paper and the Python interface call things that a study file calls otherwise.
_OTHER_NAMES = {
    "rng": "seed",
    "func": "integrand",
    "function": "integrand",
    "n": "n_points",
    "k": "n_estimates",
    "s": "dim",
    "d": "dim",
    "l": "replicates",
    "partition": "queue",
    "time": "walltime",
    "method": "methods",
    "methods": "method",
    "group": "groups",
    "quantile": "q",
    "quantiles": "q",
}


class TomlTable(BaseModel):
    """A table whose keys may come in any letter case, and get a suggestion when misspelt."""

    model_config = ConfigDict(frozen=True, defer_build=True)
    title: ClassVar[str]

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, table: object) -> object:
        if not isinstance(table, dict):
            raise WrongValue(f"must be a table, as under the line {cls.title}.")
        for key in table:
            if plain(key) not in cls.model_fields:
                cls._explain(key)
        return resolve_keys(table, cls.model_fields, f"a key of {cls.title}")

    @classmethod
    def _explain(cls, key: str) -> None:
        """Refuse a key that has another name here, or belongs elsewhere. Others pass on."""
        start = f"{key!r:.80} is not a key of {cls.title}."
        if (other := _OTHER_NAMES.get(plain(key))) in cls.model_fields:
            raise InputError(f"{start} Did you mean {other!r}?")
        if not (kinds := kinds_with(key)):
            return
        if not issubclass(cls, FileTable):
            raise InputError(f"{start} Move it above the first [table] of the file.")
        *others, last = (f'"{kind}"' for kind in kinds)
        listed = f"{', '.join(others)} or {last}" if others else last
        raise InputError(f"{start} Only kind = {listed} takes it.")


class ClusterTable(TomlTable, ClusterSettings):
    title: ClassVar[str] = "[cluster]"


class SpaceTable(TomlTable):
    title: ClassVar[str] = "[space]"

    weights: Any = None
    order_weights: Any = None
    psi: Any = None
    density: Any = None
    dim: Whole | None = None


class FileTable(TomlTable):
    """What a file of any kind may hold."""

    kind: str
    dim: Whole | None = None
    n_estimates: Whole | None = None
    density: Any = None
    space: Any = None
    seed: Whole | None = None
    store: str | None = None
    cluster: ClusterTable | None = None


class SurveyTable(FileTable):
    title: ClassVar[str] = "a survey file"

    n_points: Wholes
    replicates: Whole | None = None


class IntegrandTable(FileTable):
    """The keys about the integrand, which a study shares with the verbs."""

    integrand: str
    dim: Annotated[Any, BeforeValidator(one_or_list)] = None
    args: Annotated[list[Any], BeforeValidator(one_or_more)] = Field(default_factory=list)
    sweep: dict[str, Any] = Field(default_factory=dict)
    parameters: dict[str, Any] = Field(default_factory=dict)
    vectorized: bool | None = None
    batch_size: Whole | None = None
    retries: Whole | None = None
    on_failure: Annotated[Any, BeforeValidator(read_on_failure)] = None
    version: Label | None = None


class StudyTable(IntegrandTable):
    title: ClassVar[str] = "a study file"

    n_points: Wholes
    replicates: Whole | None = None
    n_estimates: Annotated[Any, BeforeValidator(read_counts)] = None
    methods: Any = "median"
    reference: Any = None
    log: bool | None = None


class VerbTable(IntegrandTable):
    """The keys of every verb. Those that a subclass adds are arguments of its Python function."""

    method: Any = None
    n_points: Whole | None = None
    n_evaluations: Whole | None = None
    n_estimates: Annotated[Any, BeforeValidator(read_count)] = None
    atol: Annotated[Any, BeforeValidator(read_tolerances)] = None
    rtol: Annotated[Any, BeforeValidator(read_tolerances)] = None
    max_evaluations: Whole | None = None
    confidence: Annotated[Any, BeforeValidator(read_confidence)] = None
    keep_samples: bool | None = None

    @field_validator("method")
    @classmethod
    def _one_method(cls, given: object) -> object:
        if isinstance(given, list):
            raise WrongValue('must be one method, such as "median". kind = "study" takes several.')
        return given


class IntegralTable(VerbTable):
    title: ClassVar[str] = 'a file of kind = "integral"'

    log: bool | None = None


class ProbabilityTable(VerbTable):
    title: ClassVar[str] = 'a file of kind = "probability"'

    below: Annotated[Any, BeforeValidator(read_thresholds)] = None
    above: Annotated[Any, BeforeValidator(read_thresholds)] = None


class QuantileTable(VerbTable):
    title: ClassVar[str] = 'a file of kind = "quantile"'

    q: Annotated[Any, BeforeValidator(read_probabilities)]


class ShortfallTable(QuantileTable):
    title: ClassVar[str] = 'a file of kind = "expected_shortfall"'


class MomentsTable(VerbTable):
    title: ClassVar[str] = 'a file of kind = "moments"'


class IndicesTable(VerbTable):
    title: ClassVar[str] = 'a file of kind = "sobol_indices"'

    dim: Whole | None = None
    groups: Annotated[Any, BeforeValidator(read_groups)] = None

    @field_validator("groups", mode="before")
    @classmethod
    def _no_stray_keys(cls, given: object) -> object:
        """``seed = 1`` below the line [groups] would pass for a group of the column 1."""
        if not isinstance(given, dict):
            return given
        for label, entry in given.items():
            if plain(label) in cls.model_fields and not isinstance(entry, list):
                raise WrongValue(
                    f"has {label!r:.80}, which is a key of the file. Move it above [groups]. If it "
                    "is a group, put its inputs in brackets."
                )
        return given


TABLES: dict[str, type[FileTable]] = {
    "study": StudyTable,
    "survey": SurveyTable,
    "integral": IntegralTable,
    "probability": ProbabilityTable,
    "quantile": QuantileTable,
    "expected_shortfall": ShortfallTable,
    "moments": MomentsTable,
    "sobol_indices": IndicesTable,
}


def kinds_with(key: str) -> list[str]:
    """The kinds of file that take a key."""
    return [kind for kind, table in TABLES.items() if plain(key) in table.model_fields]
