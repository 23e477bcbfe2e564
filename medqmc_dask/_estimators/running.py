"""Running or planning any statistic, with the options and the defaults of `integrate`."""

from typing import Any

from medqmc_dask._estimators.arguments import with_defaults
from medqmc_dask._estimators.call import Planned, run
from medqmc_dask._estimators.integrate import integrate
from medqmc_dask._estimators.keywords import check_keywords
from medqmc_dask._estimators.options import Options
from medqmc_dask._estimators.statistic import Statistic


def estimate(statistic: Statistic, func: Any, dim: Any, **options: Any) -> Any:
    """Run a verb beyond the mean, which has passed on its ``**options`` unchecked."""
    check_keywords(statistic.kind, options, Options.__annotations__)
    return run(statistic, with_defaults(integrate, func, dim, **options))


def plan(statistic: Statistic, func: Any, dim: Any, **options: Any) -> Planned:
    """Check a call and choose its sizes, without calling the integrand. It serves a dry run."""
    return Planned.of(statistic, with_defaults(integrate, func, dim, **options))
