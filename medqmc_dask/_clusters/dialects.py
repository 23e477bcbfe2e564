"""How each queueing system confirms, lists and cancels jobs, which dask-jobqueue lacks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Dialect:
    """The commands and the wording of one queueing system.

    ``receipts`` are patterns that find the job's number in the answer to a submission, with the
    surest first. Sites print banners and warnings around that answer, and some reduce it to a bare
    number. The fields that end in ``_there`` address a job that went to another cluster.
    """

    cluster_class: str
    log_directives: tuple[str, ...]
    log_name: str
    receipts: tuple[str, ...]
    list_command: tuple[str, ...]  # Prints a line for each job, which starts with its number.
    state_column: int
    ended_states: tuple[str, ...]  # Of jobs that are listed, yet will never run again.
    # For systems that send a job to another cluster, which numbers its jobs by itself.
    cluster_directive: str | None = None  # A pattern for the directives, with a word on each line.
    cluster_variable: str | None = None
    list_there: tuple[str, ...] = ()
    cancel_there: tuple[str, ...] = ()
    job_there: str = "{number}"


_BARE_NUMBER = r"^(?P<number>\d+)$"

DIALECTS = {
    "slurm": Dialect(
        cluster_class="SLURMCluster",
        log_directives=("-o {}", "--open-mode=append"),  # A requeued job would empty its log.
        log_name="worker-%j.log",
        receipts=(
            r"Submitted batch job (?P<number>\d+)(?: on cluster (?P<cluster>\S+))?",
            r"^(?P<number>\d+);(?P<cluster>\S+)$",
            _BARE_NUMBER,
        ),
        list_command=("squeue", "--me", "--all", "--noheader", "--format=%i %t"),
        state_column=1,
        ended_states=("CG",),
        cluster_directive=r"^(?:-M\n?|--clusters?[=\n])([\w.,-]+)$",
        cluster_variable="SBATCH_CLUSTERS",
        list_there=("-M", "{cluster}"),
        cancel_there=("-M", "{cluster}"),
    ),
    "pbs": Dialect(
        cluster_class="PBSCluster",
        log_directives=("-o {}", "-j oe"),
        log_name="",
        receipts=(
            r"^(?P<number>\d+)(?P<suffix>(?:\[\])?\.[\w.-]*[A-Za-z][\w.-]*)$",
            r"^(?P<number>\d+)(?P<suffix>(?:\[\])?(?:\.[\d.]+)?)$",
        ),
        list_command=("qstat",),
        state_column=-2,
        ended_states=("C", "E", "F"),
        cluster_directive=r"^-q\n?[\w.-]*@([\w.:-]+)$",
        list_there=("@{cluster}",),
        job_there="{number}{suffix}@{cluster}",
    ),
    "sge": Dialect(
        cluster_class="SGECluster",
        log_directives=("-o {}",),
        log_name="",
        receipts=(r"Your job(?:-array)? (?P<number>\d+)\S* .*has been submitted", _BARE_NUMBER),
        list_command=("qstat",),
        state_column=4,
        ended_states=("Eqw", "dr"),
    ),
    "lsf": Dialect(
        cluster_class="LSFCluster",
        log_directives=("-o {}",),
        log_name="worker-%J.log",
        receipts=(r"Job <(?P<number>\d+)> is submitted", _BARE_NUMBER),
        list_command=("bjobs",),
        state_column=2,
        ended_states=("DONE", "EXIT"),
    ),
}
