"""Where a study file's work runs, and where it is kept."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from medqmc_dask._cli.options import Where

if TYPE_CHECKING:
    from medqmc_dask._clusters.job_script import JobTemplate


@dataclass(frozen=True)
class Place:
    """The store of a study file's run, and the machines that compute it.

    ``template`` describes the jobs of the file's [cluster]. It is None if there is no such table,
    or if an option takes its place.
    """

    store: Path
    where: Where
    template: "JobTemplate | None"

    def cores(self) -> int | None:
        return self.where.cores() if self.template is None else self.template.cores

    def scheduler(self, *, dry_run: bool) -> Any:
        """As `Where.scheduler`: nothing is started yet. A dry run needs no queue to submit to."""
        if self.template is None or dry_run:
            return self.where.scheduler()
        from medqmc_dask._clusters.jobqueue import jobqueue_cluster

        return jobqueue_cluster(self.template)
