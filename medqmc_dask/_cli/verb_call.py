"""A call of a verb, as options or a study file describe it, and how its result is shown."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import medqmc_dask
from medqmc_dask._cli.failures import FAILED
from medqmc_dask._cli.figure import save_figure
from medqmc_dask._cli.output import Output, progress_setting

if TYPE_CHECKING:
    from medqmc_dask._report.composites import Composite
    from medqmc_dask._report.result import Result


@dataclass(frozen=True)
class VerbCall:
    """A call of `integrate` or another verb, ready to be made.

    ``kind`` names the verb as a store does, such as "integral" or "quantile". ``options`` are the
    keywords of its Python function.
    """

    kind: str
    func: Callable[..., Any]
    dim: int | list[int] | None
    options: dict[str, Any]

    def run(self, scheduler: Any) -> "Result | Composite":
        verb = getattr(medqmc_dask, "integrate" if self.kind == "integral" else self.kind)
        result: Result | Composite = verb(
            self.func, self.dim, **self.options, scheduler=scheduler, progress=progress_setting()
        )
        return result


def finish(
    result: Any,
    output: Output,
    *,
    plot: Path | None = None,
    footer: str = "",
    entries: dict[str, Any] | None = None,
) -> None:
    """Print a verb's result, with a ``footer`` to its text or more ``entries`` in its JSON.

    That comes before the figure, which can still fail. A missed tolerance ends the command.
    """
    output.show(f"{result}; seed {result.seed}{footer}", result.to_dict() | (entries or {}))
    if plot is not None:
        save_figure(result, plot)
    if result.status == "not_converged":
        sys.exit(FAILED)
