"""Submit, list and cancel jobs with the queueing system's own commands."""

import asyncio
import os
import re
import shlex
import subprocess
from collections.abc import Iterable
from pathlib import Path

from medqmc_dask._clusters.job_script import JobTemplate
from medqmc_dask._errors import ClusterError
from medqmc_dask._text.terminal import note

PATIENCE = 120  # Seconds for one command. A busy controller takes its time.


class Queue:
    """The jobs of one run."""

    def __init__(self, template: JobTemplate, address: str, key_file: Path | None) -> None:
        self._template, self._address, self._key_file = template, address, key_file

    def submit(self, name: str) -> str:
        """Submit a job whose workers are called ``name`` or ``name-I``, and return its number."""
        job = self._template.job(self._address, name, self._key_file)
        try:
            asyncio.run(asyncio.wait_for(job.start(), PATIENCE))
        except (OSError, RuntimeError, ValueError) as error:
            reason = str(error).rpartition("stderr:\n")[2].strip() or repr(error)
            raise ClusterError(
                f"{job.submit_command} refused the job: {reason}\nSee its script with --dry-run."
            ) from None
        return str(job.job_id)

    def alive(self) -> set[str] | None:
        """The numbers of the jobs that wait or run, or None if the system doesn't answer."""
        dialect = self._template.dialect
        listing = _call(dialect.list_command)
        if listing is None:
            return None
        return {
            number[0]
            for words in map(str.split, listing.splitlines())
            if words and (number := re.match(r"\d+", words[0]))
            if set(words[dialect.state_column :][:1]).isdisjoint(dialect.ended_states)
        }

    def cancel(self, numbers: Iterable[str]) -> None:
        if not (numbers := list(numbers)):
            return
        command = [*shlex.split(self._template.cancel_command), *numbers]
        # The command also fails if one of the jobs has just ended, which is no cause for alarm.
        if _call(command) is None and ((left := self.alive()) is None or left & set(numbers)):
            note(f"Warning: jobs may still be queued. Cancel them with: {shlex.join(command)}")

    def log_tail(self, number: str) -> str:
        """The last lines of a job's log, or where it should have been."""
        folder = self._template.log_folder
        for file in sorted(folder.glob(f"*{number}*")):
            if re.search(rf"(?<!\d){number}(?!\d)", file.name) and file.is_file():
                with file.open("rb") as stream:
                    stream.seek(max(0, file.stat().st_size - 4000))
                    lines = stream.read().decode(errors="replace").splitlines()[-12:]
                return "\n    ".join([f"The end of {file}:", *lines])
        return f"Job {number} left no log in {folder}. Can the compute nodes write there?"


def _call(command: Iterable[str]) -> str | None:
    """A command's output, or None if it fails."""
    # Such variables filter the jobs that are listed or cancelled, or make scancel ask first.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        done = subprocess.run(
            list(command),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=environment,
            timeout=PATIENCE,
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    # LSF's bjobs calls an empty list a failure.
    return done.stdout if done.returncode == 0 or "No unfinished job" in done.stderr else None
