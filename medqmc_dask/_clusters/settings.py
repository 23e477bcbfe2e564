"""The keys of a study file's ``[cluster]`` table, and their types."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from medqmc_dask._text.fields import Count, Line, Lines, choice

MAX_JOBS = 10_000


class ClusterSettings(BaseModel):
    """The queueing system (``kind``), the number of ``jobs``, and the description of one job.

    All keys after those two are dask-jobqueue's arguments, under their own names.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)

    kind: Annotated[Literal["slurm", "pbs", "sge", "lsf"], choice("slurm", "pbs", "sge", "lsf")]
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
    lsf_units: Annotated[str, choice("kb", "mb", "gb", "tb")] | None = None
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
