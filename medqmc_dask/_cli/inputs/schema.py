"""The keys of a study file and their types. The entry points check the values' ranges."""

from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from medqmc_dask._cli.inputs.counts import read_counts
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
        start = f"{key!r:.80} is not a key of {cls.title}."
        if (other := _OTHER_NAMES.get(plain(key))) in cls.model_fields:
            raise InputError(f"{start} Did you mean {other!r}?")
        if plain(key) in StudyTable.model_fields:
            fix = 'Only kind = "study" takes it.'
            if not issubclass(cls, SurveyTable):
                fix = "Move it above the first [table] of the file."
            raise InputError(f"{start} {fix}")


class ClusterTable(TomlTable, ClusterSettings):
    title: ClassVar[str] = "[cluster]"


class SpaceTable(TomlTable):
    title: ClassVar[str] = "[space]"

    weights: Any = None
    order_weights: Any = None
    psi: Any = None
    density: Any = None
    dim: Whole | None = None


class SurveyTable(TomlTable):
    title: ClassVar[str] = "a survey file"

    kind: str = "survey"
    dim: Whole | None = None
    n_points: Wholes
    replicates: Whole | None = None
    n_estimates: Whole | None = None
    density: Any = None
    space: Any = None
    seed: Whole | None = None
    store: str | None = None
    cluster: ClusterTable | None = None


class StudyTable(SurveyTable):
    title: ClassVar[str] = "a study file"

    kind: str = "study"
    integrand: str
    dim: Annotated[Any, BeforeValidator(one_or_list)] = None
    n_estimates: Annotated[Any, BeforeValidator(read_counts)] = None
    args: Annotated[list[Any], BeforeValidator(one_or_more)] = Field(default_factory=list)
    sweep: dict[str, Any] = Field(default_factory=dict)
    parameters: dict[str, Any] = Field(default_factory=dict)
    methods: Any = "median"
    reference: Any = None
    log: bool | None = None
    vectorized: bool | None = None
    batch_size: Whole | None = None
    retries: Whole | None = None
    on_failure: Annotated[Any, BeforeValidator(read_on_failure)] = None
    version: Label | None = None
