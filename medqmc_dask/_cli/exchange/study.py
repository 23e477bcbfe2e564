"""The design that a study file describes: a cell or a verb's points. It needs no integrand."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from medqmc_dask import _checks
from medqmc_dask._cli.exchange.points import PointsTable
from medqmc_dask._cli.inputs.integrands import load_integrand
from medqmc_dask._cli.inputs.schema import IndicesTable, IntegralTable, IntegrandTable, StudyTable
from medqmc_dask._cli.inputs.study_file import (
    load_file_density,
    load_methods,
    load_verb_method,
    naming,
    read_study_file,
)
from medqmc_dask._designs.entry import design
from medqmc_dask._errors import InputError
from medqmc_dask._estimators import arguments
from medqmc_dask._estimators.binding import cut_to
from medqmc_dask._estimators.indices.groups import Groups
from medqmc_dask._text.names import resolve
from medqmc_dask._text.terminal import note
from medqmc_dask.inputs._densities import as_density, fixed_dim
from medqmc_dask.methods import CBC

_SEED = 0  # Both commands must come to the same points, so a missing seed can't be drawn.
_Designed = StudyTable | IntegralTable | IndicesTable


@dataclass(frozen=True)
class Choice:
    """The options that choose one cell of a study. None leaves the choice to the study file."""

    dim: int | None
    n_points: int | None
    method: str | None
    replicate: int | None


def read_design(
    path: Path, choice: Choice, confidence: float | None = None
) -> tuple[PointsTable, Any]:
    """The design's table, and the file's ``on_failure``."""
    table = read_study_file(path, needs_integrand=False).table
    with naming(path):
        if not isinstance(table, IntegrandTable):
            raise InputError("A survey has no points to evaluate.")
        if not isinstance(table, _Designed):
            raise InputError(
                f'kind = "{table.kind}" chooses its points by the values that it has seen, so it '
                'has no design. Give it an integrand, and use medqmc run. The kinds "integral", '
                '"sobol_indices" and "study" have designs.'
            )
        points = _points(table, path.parent, choice, confidence)
    if table.seed is None:
        note(f"{path} has no seed, so it is taken as {_SEED}. Another seed gives other points.")
    if isinstance(table, StudyTable) and choice.replicate is None and (table.replicates or 1) > 1:
        note(f"This is replicate 0 of {table.replicates}. --replicate chooses another.")
    if table.sweep:
        note("All values of [sweep] share these points. Give each a column of results.")
    return points, "raise" if table.on_failure is None else table.on_failure


def _points(
    table: _Designed, folder: Path, choice: Choice, confidence: float | None
) -> PointsTable:
    density, dims = load_file_density(table, folder), table.dim
    dim = _one("--dim", choice.dim, dims if isinstance(dims, list) else [dims])
    if isinstance(dims, list) and isinstance(density, list):
        density = density[:dim]

    def from_integrand(name: str) -> Any:
        """It is loaded only for what the file leaves to it, since it may not run here."""
        if not table.integrand:
            return None
        func = load_integrand(table.integrand, folder, table.parameters, dim)
        return getattr(func, name, None)

    if dim is None:
        dim = fixed_dim(density) or from_integrand("dim")
    methods = arguments.labelled_methods(_methods(table, folder, dim))
    if choice.method is not None:
        label = resolve(choice.method, list(methods), "one of its methods")
    else:
        label = _one("--method", None, list(methods))
    method = methods[label]
    if isinstance(method, CBC) and method.space is None:
        method = replace(method, space=from_integrand("space"))
    if isinstance(table, StudyTable):
        settings = _of_a_study(table, choice, label, list(methods))
    else:
        settings = _of_a_verb(table, choice)
    if confidence is not None:
        settings["confidence"] = confidence
    chosen = design(
        dim,
        method={label: cut_to(method, dim) if isinstance(dims, list) else method},
        density=density,
        batch_size=table.batch_size,
        rng=_SEED if table.seed is None else table.seed,
        replicate=choice.replicate,
        **settings,
    )
    if not isinstance(table, IndicesTable):
        return PointsTable.of(chosen)
    groups = Groups.of(table.groups, as_density(density, chosen.dim))
    return PointsTable.of(chosen, [each.tolist() for each in groups.coordinates])


def _methods(table: _Designed, folder: Path, dim: int | None) -> Any:
    """Load the file's methods. A verb's file that names none gets the default of `design`."""
    if isinstance(table, StudyTable):
        return load_methods(table, folder, dim)
    default = "auto" if isinstance(table, IndicesTable) else "median"
    return [load_verb_method(table, folder, dim, default)]


def _of_a_study(table: StudyTable, choice: Choice, label: str, labels: list[str]) -> dict[str, Any]:
    n_points = _checks.point_count(_one("--n-points", choice.n_points, table.n_points))
    count = table.n_estimates
    if isinstance(count, Mapping):
        count = arguments.estimate_counts(count, [n_points], labels)[n_points, label]
    return {"n_points": n_points, "n_estimates": count, "log": table.log}


def _of_a_verb(table: IntegralTable | IndicesTable, choice: Choice) -> dict[str, Any]:
    """--n-points takes the place of the file's size or tolerance."""
    keys = ["kind", "groups", "log", "confidence", "n_estimates"]
    settings = {key: getattr(table, key, None) for key in keys}
    if choice.n_points is not None:
        return settings | {"n_points": choice.n_points}
    has_tolerance = table.atol is not None or table.rtol is not None
    if has_tolerance or (table.n_points is None and table.n_evaluations is None):
        instead = ", in place of a tolerance" if has_tolerance else ""
        raise InputError(
            f"A design has a fixed size. Give n_points or n_evaluations{instead}.",
            suggestion={"n_evaluations": 10_000},
        )
    return settings | {"n_points": table.n_points, "n_evaluations": table.n_evaluations}


def _one(option: str, given: Any, listed: list[Any]) -> Any:
    """What the option gives, or else the only value that the file lists."""
    if given is not None:
        return given
    if len(set(listed)) == 1:
        return listed[0]
    example = shlex.quote(str(listed[0])) if listed else "..."
    raise InputError(
        f"A design is one cell of a study, and the file lists {listed!r:.200}. Choose with "
        f"{option}, as in {option} {example}."
    )
