"""The options of ``integrate`` and of the other verbs, and the call that they describe."""

from typing import Any

import click

from medqmc_dask._cli.options import (
    HERE,
    Command,
    as_bad_parameter,
    failure_policy,
    number,
    numbers,
    path,
    root_seed,
    size,
    with_cluster,
    with_output,
    with_space,
)
from medqmc_dask._cli.verb_call import VerbCall


def _parameters(ctx: click.Context, _: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    parameters: dict[str, str] = {}
    for pair in pairs:
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not name or not equals:
            raise click.BadParameter(f"{pair!r:.80} is not NAME=VALUE, such as strike=100.")
        if name in parameters:
            raise click.BadParameter(f"{name} is given twice. Write a list as {name}=[1,2].")
        parameters[name] = text
    return parameters


def _dims(text: str) -> int | list[int]:
    if "," not in text and "[" not in text:
        return size(text)
    from medqmc_dask._text.fields import one_or_list

    with as_bad_parameter():
        return one_or_list(text)


def _count(text: str) -> Any:
    from medqmc_dask._cli.inputs.counts import read_count

    with as_bad_parameter():
        return read_count(text)


def _tolerance(ctx: click.Context, _: click.Parameter, given: tuple[str, ...]) -> Any:
    values = [value for text in given for value in numbers(text)]
    if not given:
        return None
    if not values:
        raise click.BadParameter("Give a number, or one for each output: 1e-4,1e-2.")
    return values if len(values) > 1 else values[0]


_OPTIONS = (
    click.argument("integrand"),
    click.option(
        "--dim",
        type=_dims,
        metavar="SIZE",
        help="The dimension, unless the integrand tells it; or several.",
    ),
    click.option("--n-points", type=size, help="A fixed size: N points for each estimate."),
    click.option("--n-evaluations", type=size, help="A fixed budget. The method chooses N and k."),
    click.option(
        "--atol", multiple=True, callback=_tolerance, help="Absolute tolerance: X or X,Y,..."
    ),
    click.option(
        "--rtol", multiple=True, callback=_tolerance, help="Relative tolerance: X or X,Y,..."
    ),
    click.option("--confidence", type=number, help="The error bar's level.  [default: 0.95]"),
    click.option("--max-evaluations", type=size, help="Give up on a tolerance after this many."),
    click.option(
        "-k",
        "--n-estimates",
        type=_count,
        metavar="K",
        help="The number of estimates, paper, or a formula in N.  [default: 11]",
    ),
    click.option("--method", help="median, sobol, 'median(tent=true)', ...  [default: auto]"),
    click.option("--vector", type=path, help="A generating vector's file, for the method lattice."),
    with_space,
    click.option(
        "-p",
        "--parameter",
        "parameters",
        multiple=True,
        metavar="NAME=VALUE",
        callback=_parameters,
        help="A keyword argument of the integrand. May be repeated.",
    ),
    click.option(
        "--arg", "args", multiple=True, metavar="VALUE", help="A positional argument of it."
    ),
    click.option(
        "--sweep",
        multiple=True,
        metavar="NAME=X,Y",
        callback=_parameters,
        help="Compute for each value of a keyword argument. May be repeated.",
    ),
    click.option(
        "--vectorized/--no-vectorized", default=True, help="Call it on (n, dim), or by point."
    ),
    click.option("--batch-size", type=size, help="The most points in one call."),
    click.option("--retries", type=size, help="Try a failed evaluation so many more times."),
    click.option(
        "--on-failure",
        type=failure_policy,
        metavar="raise|omit|X",
        help="What to do then: stop, omit it, or take the number X.  [default: raise]",
    ),
    click.option("--keep-samples", is_flag=True, help="Keep all inputs and values in the store."),
    click.option(
        "--seed",
        "rng",
        type=root_seed,
        metavar="N",
        help="The root seed.  [default: drawn, and printed]",
    ),
    click.option("--store", type=path, help="A zarr folder to save in, and to resume from."),
    click.option("--version", help="Your label for the integrand. A store refuses another."),
    with_cluster,
    with_output,
)


def with_verb_options(command: Command) -> Command:
    """Add what all verbs take. The command gets ``where``, ``output`` and those of `read_call`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def read_call(
    kind: str,
    *,
    integrand: str,
    dim: int | list[int] | None,
    parameters: dict[str, str],
    args: tuple[str, ...],
    sweep: dict[str, str],
    **options: Any,
) -> VerbCall:
    """Load what the options name. The verb's own options are passed on as they are."""
    from medqmc_dask._cli.inputs.densities import load_density
    from medqmc_dask._cli.inputs.integrands import largest_dim, load_family
    from medqmc_dask._cli.inputs.methods import choose_method
    from medqmc_dask._cli.inputs.parameters import Typed
    from medqmc_dask._cli.inputs.spaces import SPACE_OPTIONS, space_from_options

    if options["keep_samples"] and options["store"] is None:
        raise click.UsageError("--keep-samples needs a --store to keep them in.")
    fixed, swept = ({name: Typed(x) for name, x in own.items()} for own in (parameters, sweep))
    func, varied = load_family(integrand, HERE, fixed, dim, [*map(Typed, args)], swept)
    density = load_density(options.pop("density"), HERE)
    described = {name: options.pop(name) for name in SPACE_OPTIONS}
    space = space_from_options(described, density, largest_dim(dim, func))
    method = choose_method(options.pop("method"), HERE, space, options.pop("vector"))
    given = {name: value for name, value in options.items() if value is not None}
    return VerbCall(kind, func, dim, {"method": method, "density": density, **varied, **given})
