"""``medqmc cbc``: build a generating vector for a space."""

import os
from pathlib import Path
from typing import Any

import click

from medqmc_dask._cli.options import HERE, Where, path, size, with_cluster, with_output, with_space
from medqmc_dask._cli.output import Output
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Name, Setting


@click.command(short_help="Build a generating vector.")
@click.option("--n-points", type=size, required=True, help="The number of points N.")
@click.option("--dim", type=size, help="The dimension, unless the space tells it.")
@with_space
@click.option("--out", type=path, help="Write the vector to this file, in LDData's layout.")
@with_cluster
@with_output
def cbc(
    *,
    n_points: int,
    dim: int | None,
    density: tuple[str, ...],
    out: Path | None,
    where: Where,
    output: Output,
    **described: Any,
) -> None:
    """Build a generating vector component by component, and print it with its worst-case error.

    \b
    medqmc cbc --n-points 2053 --dim 30 --weights '1/j**2' --psi 'exponential(1/16)' --out z.txt
    medqmc cbc --n-points 2^16 --space asian_option
    """
    from medqmc_dask._cli.inputs.densities import load_density
    from medqmc_dask._cli.inputs.spaces import space_from_options
    from medqmc_dask._spaces.cbc import check_cbc_size
    from medqmc_dask._spaces.vector_files import read_vector, write_vector

    if density and described["space"]:
        raise InputError(Name("space"), " brings its own density. Leave out ", Name("density"), ".")
    space = space_from_options(described, load_density(density, HERE), dim)
    if space is None:
        raise InputError(
            "cbc needs a space: a built-in one, as in ",
            Setting("space", "asian_option"),
            ", or your own.",
            suggestion={"dim": 30, "weights": "1/j**2", "psi": "exponential(1/16)"},
        )
    check_cbc_size(n_points, space)
    if out is not None and (out.is_dir() or not os.access(out.parent, os.W_OK)):
        raise InputError(f"Can't write a file at {out}.", suggestion={"out": "z.txt"})
    if out is not None and out.is_file() and out.stat().st_size:
        try:
            read_vector(out)
        except InputError:
            raise InputError(
                f"{out} holds no vector, so it is kept.", suggestion={"out": "z.txt"}
            ) from None
    z, error = _compute(n_points, space, where)
    if out is not None:
        write_vector(out, z, n_points)
    output.show(
        f"N = {n_points}, dim = {space.dim}, worst-case error = {error:.6e}\n"
        f"z = {' '.join(map(str, z))}",
        {"n_points": n_points, "dim": space.dim, "error": error, "z": z},
    )


def _compute(n_points: int, space: Any, where: Where) -> tuple[list[int], float]:
    from medqmc_dask._engine.engine import Engine
    from medqmc_dask._engine.schedulers import choose_scheduler
    from medqmc_dask._estimators.survey import cbc_with_error

    with Engine(choose_scheduler(where.scheduler() or "synchronous"), [space]) as engine:
        built = engine.run(cbc_with_error(n_points, space))
    return built["cbc_vector"].tolist(), float(built["cbc_error"])
