"""``medqmc integrate`` and the other verbs: one statistic, at a fixed size or to a tolerance."""

from pathlib import Path
from typing import Any

import click

from medqmc_dask._cli.figure import with_plot
from medqmc_dask._cli.inputs.groups import groups_from_options
from medqmc_dask._cli.inputs.levels import read_probabilities, read_thresholds
from medqmc_dask._cli.options import Where, as_bad_parameter
from medqmc_dask._cli.output import Output
from medqmc_dask._cli.verb_call import finish
from medqmc_dask._cli.verb_options import read_call, with_verb_options


def _levels(ctx: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Any:
    """One number stays a number. An option that is repeated makes a list."""
    read = read_probabilities if option.name == "q" else read_thresholds
    with as_bad_parameter():
        values = [read(text) for text in given]
    if len(values) < 2:
        return values[0] if values else None
    return [x for each in values for x in (each if isinstance(each, list) else [each])]


def _groups(ctx: click.Context, _: click.Parameter, given: tuple[str, ...]) -> Any:
    with as_bad_parameter():
        return groups_from_options(given)


_with_q = click.option(
    "-q",
    "--q",
    required=True,
    multiple=True,
    metavar="X[,Y,...]",
    callback=_levels,
    help="The probability, as 0.999 or 99.9%; or several.",
)


def _compute(
    kind: str, *, where: Where, output: Output, plot: Path | None = None, **options: Any
) -> None:
    result = read_call(kind, **options).run(where.scheduler())
    finish(result, output, plot=plot)


@click.command(short_help="Compute one integral.")
@with_verb_options
@click.option("--log/--no-log", default=False, help="It returns logarithms, and so does this.")
def integrate(**options: Any) -> None:
    """Compute the mean of INTEGRAND: model.py:payoff, package.module:name, or a built-in's name.

    \b
    medqmc integrate model.py:payoff --dim 16 --n-points 4099 -p strike=1.1
    medqmc integrate asian_option --rtol 1e-4 --sweep volatility=0.1,0.2
    """
    _compute("integral", **options)


@click.command(short_help="Compute the probability of passing a threshold.")
@click.option(
    "--below",
    multiple=True,
    metavar="X[,Y,...]",
    callback=_levels,
    help="The event is a value below X; or several thresholds.  [default: 0]",
)
@click.option(
    "--above", multiple=True, metavar="X[,Y,...]", callback=_levels, help="Or a value above X."
)
@with_verb_options
def probability(**options: Any) -> None:
    """Compute the probability that INTEGRAND is below or above a threshold, however small it is.

    INTEGRAND is named as for integrate. It returns the margin itself, and not an indicator.

    \b
    medqmc probability model.py:margin --dim 8 --below 0 --rtol 0.01
    medqmc probability model.py:loss --dim 8 --above 10,20,50
    """
    _compute("probability", **options)


@click.command(short_help="Compute a quantile, or value at risk.")
@_with_q
@with_verb_options
def quantile(**options: Any) -> None:
    """Compute the value that INTEGRAND stays below with the probability q.

    INTEGRAND is named as for integrate.

    \b
    medqmc quantile model.py:loss --dim 8 -q 50%,99%,99.9%
    """
    _compute("quantile", **options)


@click.command("expected-shortfall", short_help="Compute the mean above a quantile.")
@_with_q
@with_verb_options
def expected_shortfall(**options: Any) -> None:
    """Compute the mean of the largest share 1 - q of the values of INTEGRAND.

    INTEGRAND is named as for integrate. This is always the upper tail: for the worst 1% of a
    profit, let it return minus the profit, and give -q 0.99.

    \b
    medqmc expected-shortfall model.py:loss --dim 8 -q 97.5%
    """
    _compute("expected_shortfall", **options)


@click.command(short_help="Compute the mean and the standard deviation.")
@with_verb_options
def moments(**options: Any) -> None:
    """Compute the mean and the standard deviation of INTEGRAND, each with its error bar.

    INTEGRAND is named as for integrate.

    \b
    medqmc moments model.py:loss --dim 8 --rtol 1e-3
    """
    _compute("moments", **options)


@click.command("sobol-indices", short_help="Compute each input's share of the variance.")
@click.option(
    "--group",
    "groups",
    multiple=True,
    metavar="LABEL=A,B",
    callback=_groups,
    help="Inputs that share an index: columns from 0, or names. May be repeated.  "
    "[default: each input alone]",
)
@with_plot
@with_verb_options
def sobol_indices(**options: Any) -> None:
    """Compute the first-order and the total Sobol' index of each input of INTEGRAND.

    INTEGRAND is named as for integrate. --n-points counts pairs of points. Each pair costs two
    evaluations, and one more for each input or group.

    \b
    medqmc sobol-indices model.py:loss --dim 8 --atol 0.01 --plot indices.png
    medqmc sobol-indices model.py:loss --dim 8 --group loads=0,1,2 --group soil=3,4
    """
    _compute("sobol_indices", **options)


VERBS = (integrate, probability, quantile, expected_shortfall, moments, sobol_indices)
