"""The command ``medqmc``: its subcommands, and how each way of ending is reported."""

import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import click

from medqmc_dask import _errors
from medqmc_dask._cli.commands.cbc import cbc
from medqmc_dask._cli.commands.design import design, estimate
from medqmc_dask._cli.commands.merge import merge
from medqmc_dask._cli.commands.report import report
from medqmc_dask._cli.commands.reproduce import reproduce
from medqmc_dask._cli.commands.run import run
from medqmc_dask._cli.commands.status import status
from medqmc_dask._cli.commands.verbs import VERBS
from medqmc_dask._cli.failures import explain, is_from_users_code
from medqmc_dask._cli.voices import worded
from medqmc_dask._text.terminal import note
from medqmc_dask._version import __version__

INTERRUPTED, TERMINATED = 128 + signal.SIGINT, 128 + signal.SIGTERM


class _Commands(click.Group):
    """The group of commands, which turns every exception into a message and an exit code."""

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        """A verb may be spelt as in Python, with an underscore."""
        return super().get_command(ctx, cmd_name.replace("_", "-"))

    def invoke(self, ctx: click.Context) -> None:
        """Run the command. Ctrl-C is caught here, before click makes exit code 1 of it."""

        def for_user(problem: BaseException | str) -> str:
            command = self.get_command(ctx, ctx.invoked_subcommand or "") or self
            reads_study_file = command in (design, estimate)
            return worded(problem, run if reads_study_file else command)

        try:
            with _plain_warnings(for_user), _signals_unwind():
                super().invoke(ctx)
        except KeyboardInterrupt:
            note("Interrupted.")
            sys.exit(INTERRUPTED)
        except SystemExit as stop:
            if stop.code == TERMINATED or not is_from_users_code(stop):
                raise
            sys.exit(explain(stop, for_user))
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except Exception as error:
            sys.exit(explain(error, for_user))


@click.group(
    cls=_Commands,
    commands=[reproduce, *VERBS, run, design, estimate, merge, status, report, cbc],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__)
def medqmc() -> None:
    """High-dimensional expectations by median lattice rules, on Dask.

    Results go to standard output, and progress to standard error. The exit code is 0 when done, 1
    when work failed or a tolerance was not met, and 2 for bad input.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit."""
    medqmc.main(arguments, prog_name="medqmc")


@contextmanager
def _plain_warnings(for_user: Callable[[BaseException | str], str]) -> Iterator[None]:
    """Show each warning as one line in the command's own words, without a file and line."""
    ours = (_errors.AccuracyWarning, _errors.StoreWarning)

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        note(f"Warning: {for_user(message)}")

    with warnings.catch_warnings():
        for category in ours:
            warnings.simplefilter("default", category)
        warnings.showwarning = show
        yield


@contextmanager
def _signals_unwind() -> Iterator[None]:
    """SIGTERM, and the hang-up of a lost ssh session, still save the work and release the jobs."""

    def leave(number: int, _: object) -> NoReturn:
        sys.exit(128 + number)

    handlers = {"SIGTERM": leave, "SIGHUP": lambda *_: signal.raise_signal(signal.SIGTERM)}
    changed = []
    for name, handler in handlers.items():
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) == signal.SIG_DFL:  # Not under nohup.
            signal.signal(number, handler)
            changed.append(number)
    try:
        yield
    finally:
        for number in changed:
            signal.signal(number, signal.SIG_DFL)
