"""The keys of a study file and their types. The entry points check the values' ranges."""

import datetime
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from medqmc_dask._cli.inputs.names import plain, resolve, resolve_keys
from medqmc_dask._errors import InputError

MAX_JOBS = 10_000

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


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise InputError(f"must be a whole number, got {str(value).lower()}.")
    return value


def _one_or_more(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _one_line(value: object) -> object:
    """TOML reads a bare 01:00:00 as a time of day, and a bare account number as an integer."""
    if isinstance(value, datetime.time) or type(value) is int:
        return str(value)
    if isinstance(value, str) and any(ord(c) < 32 and c != "\t" for c in value):
        raise InputError(f"goes into a job script, so it can't hold a line break: {value!r:.80}.")
    return value


def _choice(*choices: str) -> BeforeValidator:
    return BeforeValidator(lambda given: resolve(str(given), choices, "known"))


Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Count = Annotated[Whole, Field(ge=1)]
Line = Annotated[str, BeforeValidator(_one_line)]
Lines = Annotated[list[Line], BeforeValidator(_one_or_more)]


class Table(BaseModel):
    """A table whose keys may come in any letter case, and get a suggestion when misspelt."""

    model_config = ConfigDict(frozen=True, defer_build=True)
    title: ClassVar[str]

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, table: object) -> object:
        if not isinstance(table, dict):
            raise InputError(f"must be a table, as under the line {cls.title}.")
        for key in table:
            if plain(key) not in cls.model_fields:
                cls._explain(key)
        return resolve_keys(table, cls.model_fields, f"a key of {cls.title}")

    @classmethod
    def _explain(cls, key: str) -> None:
        start = f"{key!r} is not a key of {cls.title}."
        if (other := _OTHER_NAMES.get(plain(key))) in cls.model_fields:
            raise InputError(f"{start} Did you mean {other!r}?")
        if plain(key) in StudyTable.model_fields:
            fix = 'Only kind = "study" takes it.'
            if not issubclass(cls, SurveyTable):
                fix = "Move it above the first [table] of the file."
            raise InputError(f"{start} {fix}")


class ClusterTable(Table):
    """``kind`` and ``jobs``, then dask-jobqueue's arguments under their own names."""

    title: ClassVar[str] = "[cluster]"

    kind: Annotated[Literal["slurm", "pbs", "sge", "lsf"], _choice("slurm", "pbs", "sge", "lsf")]
    jobs: Annotated[Count, Field(le=MAX_JOBS)] = 1
    security: bool = True
    shared_temp_directory: Line | None = None
    scheduler_options: dict[str, Any] | None = None

    cores: Count | None = None
    processes: Count | None = None
    memory: Line | None = None
    walltime: Line | None = None
    queue: Line | None = None
    account: Line | None = None
    project: Line | None = None
    job_name: Line | None = None
    job_cpu: Count | None = None
    job_mem: Line | None = None
    resource_spec: Line | None = None
    ncpus: Count | None = None
    mem: Count | None = None
    lsf_units: Annotated[str, _choice("kb", "mb", "gb", "tb")] | None = None
    use_stdin: bool | None = None
    interface: Line | None = None
    nanny: bool | None = None
    death_timeout: Count | None = None
    local_directory: Line | None = None
    log_directory: Line | None = None
    python: Lines | None = None
    shebang: Line | None = None
    worker_command: Line | None = None
    worker_extra_args: Lines | None = None
    job_extra_directives: Lines | None = None
    job_directives_skip: Lines | None = None
    job_script_prologue: Lines | None = None
    config_name: Line | None = None


class SpaceTable(Table):
    title: ClassVar[str] = "[space]"

    weights: Any = None
    order_weights: Any = None
    psi: Any = None
    density: Any = None
    dim: Whole | None = None


class SurveyTable(Table):
    title: ClassVar[str] = "a survey file"

    kind: str = "survey"
    dim: Whole | None = None
    n_points: Annotated[list[Whole], BeforeValidator(_one_or_more)]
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
    parameters: dict[str, Any] = Field(default_factory=dict)
    methods: Any = "median"
    reference: Any = None
    vectorized: bool | None = None
    batch_size: Whole | None = None
