"""The options that several commands share."""

import functools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from medqmc_dask._cli.output import reserved_output
from medqmc_dask._cli.voices import worded
from medqmc_dask._errors import InputError
from medqmc_dask._text.files import local_path
from medqmc_dask._text.numbers import read_numbers, whole

MAX_WORKERS = 1024
LOCAL_SCHEDULERS = ("threads", "processes", "synchronous")

Command = Callable[..., None]


@contextmanager
def as_bad_parameter() -> Iterator[None]:
    """click puts the option's name before the message."""
    try:
        yield
    except InputError as error:
        raise click.BadParameter(worded(error, click.get_current_context().command)) from None


def size(text: str) -> int:
    """The type of an option that counts: 4099, 1e6 or 2^20."""
    with as_bad_parameter():
        return whole(text)


def root_seed(text: str) -> int:
    return int(click.IntRange(0).convert(size(text), None, None))


def _workers(text: str) -> int:
    return int(click.IntRange(1, MAX_WORKERS).convert(size(text), None, None))


def numbers(text: str) -> list[float]:
    """The type of an option that takes one real number or several: 1e-4 or 1/3,2^-10."""
    with as_bad_parameter():
        found = read_numbers(text)
    try:
        return [float(item) for item in (found if isinstance(found, list) else [found])]
    except (TypeError, OverflowError):
        raise click.BadParameter(f"{text!r:.80} is not a number or a list of numbers.") from None


def number(text: str) -> float:
    if len(found := numbers(text)) != 1:
        raise click.BadParameter(f"{text!r:.80} is not one number, such as 0.99.")
    return found[0]


def failure_policy(text: str) -> str | float:
    """The type of --on-failure."""
    from medqmc_dask._cli.inputs.on_failure import read_on_failure

    with as_bad_parameter():
        return read_on_failure(text)


def path(text: str) -> Path:
    """The type of an option that names a file. A shell variable that isn't set gives ""."""
    if not text.strip():
        raise click.BadParameter("The path is empty.")
    with as_bad_parameter():
        return local_path(text)


def source(text: str) -> Path | str:
    """The type of an argument that names results to read. A URL stays text, which a Path spoils."""
    return text if "://" in text else path(text)


HERE = Path()


def with_output(command: Command) -> Command:
    """Add ``--json``, and pass the command its ``output``."""

    @click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
    @functools.wraps(command)
    def wrapper(*, as_json: bool, **options: Any) -> None:
        with reserved_output(as_json) as output:
            command(output=output, **options)

    return wrapper


@dataclass(frozen=True)
class Where:
    """Where the work runs, as ``--workers`` or ``--scheduler`` says."""

    workers: int | None
    address: str | None

    @property
    def given(self) -> bool:
        return self.workers is not None or self.address is not None

    def cores(self) -> int | None:
        """How many cores would work, where that is known without connecting."""
        from dask.system import CPU_COUNT

        return self.workers if self.given else int(CPU_COUNT)

    def scheduler(self) -> Any:
        """None, a name, or a context manager that yields a Client. Nothing is started yet."""
        if self.workers is not None:
            from medqmc_dask._clusters.local import local_cluster

            return local_cluster(self.workers)
        if self.address is None or self.address in LOCAL_SCHEDULERS:
            return self.address
        from medqmc_dask._clusters.existing import existing_cluster

        return existing_cluster(self.address)

    def started(self) -> AbstractContextManager[Any]:
        """Yield the scheduler with its cluster running, for work that is not one request."""
        scheduler = self.scheduler()
        is_cluster = isinstance(scheduler, AbstractContextManager)
        return scheduler if is_cluster else nullcontext(scheduler)


def with_cluster(command: Command) -> Command:
    """Add ``--workers`` and ``--scheduler``, and pass the command its ``where``."""

    @click.option(
        "--workers",
        type=_workers,
        metavar="N",
        help="Use N processes on this machine, in place of threads.",
    )
    @click.option(
        "--scheduler",
        metavar="ADDRESS_OR_FILE",
        help=f"Use a running Dask scheduler; or one of {', '.join(LOCAL_SCHEDULERS)}.",
    )
    @functools.wraps(command)
    def wrapper(*, workers: int | None, scheduler: str | None, **options: Any) -> None:
        if workers is not None and scheduler is not None:
            raise click.UsageError("Give --workers or --scheduler, not both.")
        if scheduler is not None and scheduler.lower() in LOCAL_SCHEDULERS:
            scheduler = scheduler.lower()
        command(where=Where(workers, scheduler), **options)

    return wrapper


def with_space(command: Command) -> Command:
    """Add the options that describe a function space, and ``--density``."""
    text = "As logistic or 't(5)'; once, or once for each coordinate.  [default: normal]"
    command = click.option("--density", multiple=True, help=text)(command)
    for name, metavar, text in (
        ("--space", "NAME", "A built-in problem's space, or file.py:name."),
        ("--psi", "PSI", "exponential(a), gaussian(a) or rational(a)."),
        ("--order-weights", "FORMULA", "For POD weights: a list, or as 'factorial(l)**2'."),
        ("--weights", "FORMULA", "Product weights: a number, a list, or as '1/j**2'."),
    ):
        command = click.option(name, metavar=metavar, help=text)(command)
    return command
