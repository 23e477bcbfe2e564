"""Submit, list and cancel jobs with the queueing system's own commands.

A job is known by its number, or as ``NUMBER@CLUSTER`` if it was sent to a named cluster.
"""

import os
import re
import shlex
import subprocess
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from medqmc_dask._clusters.job_script import JobTemplate
from medqmc_dask._errors import ClusterError
from medqmc_dask._text.terminal import note

PATIENCE = 120  # Seconds for one command. A busy controller takes its time.
# Such variables filter or reshape a listing, or make a command ask or wait.
_UNWANTED_VARIABLES = ("SQUEUE_", "SCANCEL_", "SBATCH_WAIT", "LSB_BJOBS_FORMAT")
_LISTED_JOB = re.compile(r"(\d+)([._+\[].*)?")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_LINES_SHOWN = 12

Answer = subprocess.CompletedProcess[str]


class Queue:
    """Submits, lists and cancels the jobs of one run, whose scheduler is at ``address``."""

    def __init__(self, template: JobTemplate, address: str, key_file: Path | None) -> None:
        self._template, self._address, self._key_file = template, address, key_file
        self._dialect = template.dialect
        self._clusters: set[str] = set()  # Those that took a job. The default one is "".
        self._spelling: dict[str, str] = {}  # Of jobs on other clusters, for the cancel command.

    def submit(self, name: str) -> str:
        """Submit a job whose workers are called ``name`` or ``name-I``, and return the job."""
        job = self._template.job(self._address, name, self._key_file)
        command, script = shlex.split(self._template.submit_command), job.job_script()
        try:
            if getattr(job, "use_stdin", False):  # LSF reads directives only from there.
                answer = _call(command, script)
            else:
                with job.job_file() as file:
                    answer = _call([*command, file])
        except OSError as error:
            raise ClusterError(f"Can't write the job's script: {error}.") from None
        if (receipt := self._receipt(answer)) is None:
            raise _not_submitted(command[0], answer)
        cluster = receipt.get("cluster") or self._asked_cluster(script)
        self._clusters.add(cluster)
        job_id = _job_id(receipt["number"], cluster)
        if cluster:
            self._spelling[job_id] = self._dialect.job_there.format(
                **receipt | {"cluster": cluster}
            )
        return job_id

    def _receipt(self, answer: Answer) -> dict[str, str] | None:
        surest, *others = self._dialect.receipts
        # A site's wrapper may fail after it has queued the job, which must then still be known.
        places = [(surest, answer.stdout), (surest, answer.stderr)]
        if answer.returncode == 0:
            places += [(pattern, answer.stdout) for pattern in others]
        for pattern, text in places:
            for line in reversed(text.splitlines()):
                if found := re.search(pattern, line.strip()):
                    return found.groupdict("")
        return None

    def _asked_cluster(self, script: str) -> str:
        """The cluster that the job was sent to, for a receipt that names none."""
        pattern, variable = self._dialect.cluster_directive, self._dialect.cluster_variable
        named = re.findall(pattern, "\n".join(_directive_words(script)), re.M) if pattern else []
        asked = (variable and os.environ.get(variable)) or (named[-1] if named else "")
        return "" if "," in asked or asked == "all" else asked

    def alive(self) -> set[str] | None:
        """The jobs that wait or run, or None if the system doesn't answer."""
        jobs: set[str] = set()
        for cluster in self._clusters:
            answer = _call(
                [*self._dialect.list_command, *_there(self._dialect.list_there, cluster)]
            )
            # LSF's bjobs calls an empty list a failure.
            if answer.returncode and "No unfinished job" not in answer.stdout + answer.stderr:
                return None
            jobs |= {_job_id(number, cluster) for number in self._living(answer.stdout)}
        return jobs

    def _living(self, listing: str) -> set[str]:
        """The numbers of the listed jobs whose state doesn't say that they have ended."""
        numbers, column = set(), self._dialect.state_column
        for words in map(str.split, listing.splitlines()):
            if words and (job := _LISTED_JOB.fullmatch(words[0])):
                from_state_on = words[column:]  # A short line may have no state.
                if not from_state_on or from_state_on[0] not in self._dialect.ended_states:
                    numbers.add(job[1])
        return numbers

    def cancel(self, jobs: Iterable[str]) -> None:
        by_cluster: dict[str, list[str]] = {}
        for job in jobs:
            by_cluster.setdefault(job.partition("@")[2], []).append(job)
        for cluster, own in by_cluster.items():
            command = shlex.split(self._template.cancel_command)
            command += _there(self._dialect.cancel_there, cluster)
            command += [self._spelling.get(job, job) for job in own]
            # The command also fails if one of the jobs has just ended, which is no cause for alarm.
            if _call(command).returncode and ((left := self.alive()) is None or left & set(own)):
                note(f"Warning: jobs may still be queued. Cancel them with: {shlex.join(command)}")

    def log_tail(self, job: str) -> str:
        """The last lines of a job's log, or where it should have been."""
        folder, number = self._template.log_folder, job.partition("@")[0]
        for file in sorted(folder.glob(f"*{number}*")):
            if re.search(rf"(?<!\d){number}(?!\d)", file.name) and file.is_file():
                with suppress(OSError), file.open("rb") as stream:
                    stream.seek(max(0, file.stat().st_size - 4000))
                    lines = stream.read().decode(errors="replace").splitlines()[-_LINES_SHOWN:]
                    return "\n    ".join([f"The end of {file}:", *lines])
        return f"Job {job} left no log in {folder}. Can the compute nodes write there?"


def _job_id(number: str, cluster: str) -> str:
    return f"{number}@{cluster}" if cluster else number


def _directive_words(script: str) -> list[str]:
    words = []
    for directive in re.findall(r"^#[A-Z]+ (.*)", script, re.M):
        with suppress(ValueError):
            words += shlex.split(directive, comments=True)
    return words


def _there(words: tuple[str, ...], cluster: str) -> list[str]:
    return [word.format(cluster=cluster) for word in words] if cluster else []


def _not_submitted(program: str, answer: Answer) -> ClusterError:
    """Quote both streams, since a site's filter may give its reason on either, after a banner."""
    streams = (text.strip().splitlines()[-_LINES_SHOWN:] for text in (answer.stdout, answer.stderr))
    said = "\n    ".join(line for lines in streams for line in lines) or "It printed nothing."
    if answer.returncode:
        return ClusterError(f"{program} refused the job: {said}\nSee its script with --dry-run.")
    return ClusterError(
        f"{program} gave no job's number: {said}\nIf it has queued a job all the same, cancel it. "
        "See its script with --dry-run."
    )


def _call(command: list[str], stdin: str = "") -> Answer:
    """Run a command. If it can't start or doesn't end, it fails with the cause as its stderr."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_UNWANTED_VARIABLES)}
    try:
        done = subprocess.run(
            command,
            input=os.fsencode(stdin),
            capture_output=True,
            env=environment,
            timeout=PATIENCE,
        )
    except OSError as error:
        return Answer(command, 1, "", str(error))
    except subprocess.TimeoutExpired as error:
        return Answer(command, 1, _plain(error.stdout or b""), f"No answer within {PATIENCE} s.")
    return Answer(command, done.returncode, _plain(done.stdout), _plain(done.stderr))


def _plain(output: bytes) -> str:
    return _COLOUR.sub("", output.decode(errors="replace"))
