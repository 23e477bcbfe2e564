"""From a ``[cluster]`` table to dask-jobqueue's jobs, with the quoting that it leaves out."""

import importlib.util
import inspect
import os
import re
import shlex
import signal
import sys
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_bytes

from medqmc_dask._clusters.dialects import DIALECTS, Dialect
from medqmc_dask._clusters.local import ALLOCATOR, PRIVATE_HTTP
from medqmc_dask._clusters.settings import ClusterSettings
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Setting
from medqmc_dask._text.files import locate
from medqmc_dask._text.names import resolve_keys

MIN_MEMORY = 200 * 10**6  # For each process: about what a worker takes once it has loaded all.

_OURS = {"kind", "jobs", "security", "shared_temp_directory", "scheduler_options", "log_directory"}
_NAMES = ("job_name", "queue", "account", "project", "walltime", "job_mem", "resource_spec")
_VARIABLE = re.compile(r"(\$\w+|\$\{\w+\})", re.ASCII)


class JobTemplate:
    """A checked ``[cluster]`` table. Making one, or its script, writes and opens nothing."""

    def __init__(self, table: ClusterSettings, folder: Path, store: Path) -> None:
        self.table, self.dialect = table, DIALECTS[table.kind]
        self._folder = folder.absolute()
        self._job_class = _job_class(self.dialect, needs_keys=table.security)
        # Both default to the store's side, which on a cluster is most likely a shared disk.
        store = store.absolute()
        self.log_folder = self._path("log_directory") or store.with_name(f"{store.stem}.logs")
        self.key_folder = self._path("shared_temp_directory") or store.parent
        self._options = self._job_options()
        self.scheduler_options = self._scheduler_options()
        self._check_job()
        self.submit_command = str(self._job_class.submit_command)
        self.cancel_command = str(self._job_class.cancel_command)

    def job(self, address: str, name: str, key_file: Path | None) -> Any:
        """dask-jobqueue's job for workers called ``name``, not yet submitted."""
        words = ["--dashboard-address", PRIVATE_HTTP, "--no-dashboard"]
        if key_file:
            for option in ("--tls-ca-file", "--tls-cert", "--tls-key"):
                words += [option, _quote(str(key_file))]
        words += self._options["worker_extra_args"]
        options = self._options | {"worker_extra_args": words}
        # With a log_directory, dask-jobqueue would make the folder and leave its name unquoted.
        with dask.config.set({self._config_key("log_directory"): None}):
            return self._job_class(_quote(address), name=name, **options)

    def script(self) -> str:
        """The script of every job, with stand-ins for the address and the key's name."""
        return str(self._example().job_script())

    @property
    def cores(self) -> int:
        """The threads of all jobs together."""
        job = self._example()
        return int(self.table.jobs * job.worker_processes * job.worker_process_threads)

    def _example(self) -> Any:
        if self.table.security:
            return self.job("tls://HOST:PORT", "job0", self.key_folder / ".medqmc-KEY.pem")
        return self.job("tcp://HOST:PORT", "job0", None)

    def _config_key(self, key: str) -> str:
        return f"jobqueue.{self.table.config_name or self.table.kind}.{key.replace('_', '-')}"

    def _setting(self, key: str) -> Any:
        """The table's value, or else that of the user's jobqueue.yaml."""
        value = getattr(self.table, key)
        return dask.config.get(self._config_key(key), None) if value is None else value

    def _path(self, key: str) -> Path | None:
        value = self._setting(key)
        return None if value is None else locate(os.path.expandvars(value), self._folder)

    def _job_options(self) -> dict[str, Any]:
        options = self.table.model_dump(exclude=_OURS, exclude_none=True)
        self._refuse_foreign(options)
        options |= {key: self._name(key, options[key]) for key in _NAMES if key in options}
        if "interface" in options:
            options["interface"] = _quote(options["interface"])
        if self.table.local_directory:
            options["local_directory"] = self._scratch_folder(self.table.local_directory)
        if self.table.python or not self._setting("python"):
            options["python"] = self._python()
        extra = self._setting("worker_extra_args") or []
        options["worker_extra_args"] = [_quote(word) for item in extra for word in _words(item)]
        own = self._setting("job_extra_directives") or []
        options["job_extra_directives"] = [*self._log_directives(), *own]
        options["job_script_prologue"] = self._prologue()
        return options

    def _scratch_folder(self, given: str) -> str:
        """Quote the folder but for its variables: the node has to expand one such as $TMPDIR."""
        folder = given if given.startswith("$") else str(self._path("local_directory"))
        parts = filter(None, _VARIABLE.split(folder))
        return "".join(f'"{part}"' if _VARIABLE.fullmatch(part) else _quote(part) for part in parts)

    def _python(self) -> str:
        """The command that starts Python on a node. By default it is this very interpreter."""
        program, *rest = self.table.python or [sys.executable]
        if "/" in program:
            program = str(locate(program, self._folder))
        return " ".join(map(_quote, [program, *rest]))

    def _prologue(self) -> list[str]:
        allocator = " ".join(["export", *(f"{name}={size}" for name, size in ALLOCATOR.items())])
        may_fork = "export DASK_DISTRIBUTED__WORKER__DAEMON=False"  # For an integrand's own pool.
        return [allocator, may_fork, *(self._setting("job_script_prologue") or [])]

    def _refuse_foreign(self, options: dict[str, Any]) -> None:
        known = {
            name
            for kind in self._job_class.__mro__[:2]
            for name in inspect.signature(kind).parameters
        }
        if self.table.kind in ("slurm", "pbs"):
            known.discard("project")  # dask-jobqueue's former name for account.
        if foreign := options.keys() - known:
            key = min(foreign)
            other = {"project": "account", "account": "project"}.get(key)
            hint = f"Did you mean {other!r}?" if other else "Put it in job_extra_directives."
            raise InputError(f"[cluster] of kind {self.table.kind!r} takes no {key!r}. {hint}")

    def _name(self, key: str, value: str) -> str:
        """A value for a directive. These follow the shell's quoting, except for backslashes."""
        quoted_already = (self.table.kind, key) == ("lsf", "project")
        if "\\" in value or (quoted_already and '"' in value):
            raise InputError(f"{key} {value!r} can't be quoted in a job script. Choose another.")
        return value if quoted_already else _quote(value)

    def _log_directives(self) -> list[str]:
        folder = str(self.log_folder)
        if self.table.kind == "slurm":
            folder = folder.replace("%", "%%")
        path = self._name("log_directory", f"{folder}/{self.dialect.log_name}")
        return [directive.format(path) for directive in self.dialect.log_directives]

    def _scheduler_options(self) -> dict[str, Any]:
        from distributed import Scheduler

        known = set(inspect.signature(Scheduler).parameters) - {"security", "protocol", "kwargs"}
        given = resolve_keys(
            self._setting("scheduler_options") or {}, sorted(known), "a key of scheduler_options"
        )
        if "host" not in given:
            given.setdefault("interface", self._setting("interface"))
        shown = "dashboard_address" in given
        return {"dashboard_address": PRIVATE_HTTP, "dashboard": shown} | given

    def _check_job(self) -> None:
        cores, memory = self._setting("cores"), self._setting("memory")
        if cores is None or memory is None:
            raise InputError('[cluster] needs the size of a job. Add cores = 1 and memory = "2GB".')
        if (self._setting("processes") or 1) > cores:
            raise InputError(f"[cluster] has more processes than cores. Try processes = {cores}.")
        try:
            size = parse_bytes(memory)
        except ValueError:
            raise InputError(f'Can\'t read memory = {memory!r}. Try memory = "2GB".') from None
        try:
            processes = self._example().worker_processes if size >= MIN_MEMORY else 1
        except KeyError:
            raise InputError(
                f"Dask's configuration has no full section jobqueue.{self.table.config_name}."
            ) from None
        if size < MIN_MEMORY * processes:
            raise InputError(
                f"memory = {memory!r} is under 200 MB for each process of a job. "
                f'Try memory = "{processes * 2}GB".'
            )
        if self.table.nanny is False and processes > 1:
            raise InputError("[cluster] with nanny = false needs processes = 1.")


def _job_class(dialect: Dialect, *, needs_keys: bool) -> Any:
    """dask-jobqueue's class for a job of this system."""
    needed = ["dask_jobqueue", "cryptography"] if needs_keys else ["dask_jobqueue"]
    for module in needed:
        if importlib.util.find_spec(module) is None:
            raise InputError(
                f"[cluster] needs {module}. Install this package with its extra hpc, "
                "or run on this machine with ",
                Setting("workers", 2),
                ".",
            )
    handler = signal.getsignal(signal.SIGINT)
    try:
        return getattr(importlib.import_module("dask_jobqueue"), dialect.cluster_class).job_cls
    finally:
        signal.signal(signal.SIGINT, handler)  # The import turns Ctrl-C into exit code 0.


def _quote(word: str) -> str:
    if re.search(r"[\n\r\0]", word):
        raise InputError(f"{word!r} goes into a job script, so it can't hold a line break.")
    return shlex.quote(word)


def _words(item: object) -> list[str]:
    """dask-jobqueue's users also write an option and its value as one item: "--lifetime 55m"."""
    try:
        return shlex.split(str(item)) if re.match(r"--[\w-]+\s", str(item)) else [str(item)]
    except ValueError as error:
        raise InputError(f"Can't read {item!r} in worker_extra_args: {error}.") from None
