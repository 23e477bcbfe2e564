"""Fuzz one of the package's parsers, guided by coverage. It needs ``pip install atheris``.

    python -m scripts.fuzz formulas --seconds 600

Anything but a result or an ``InputError`` ends the run, and so does an input that takes too much
time or memory. libFuzzer then prints that input and saves it. Only parsing is fuzzed: the text
imports nothing, runs no code and names no file that is opened.
"""

import argparse
import inspect
import re
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType

from medqmc_dask import AccuracyWarning, InputError
from medqmc_dask._cli.inputs.calls import as_call
from medqmc_dask._cli.inputs.kinds import Kind, Takes
from medqmc_dask._cli.inputs.parameters import Parameter, Typed
from medqmc_dask._cli.inputs.study_file import check_table
from medqmc_dask._cli.inputs.user_code import is_reference
from medqmc_dask._spaces.vector_layouts import parse_vector
from medqmc_dask._text.formulas import Formula, plain_numbers
from medqmc_dask._text.names import resolve
from medqmc_dask._text.numbers import read_numbers, whole
from medqmc_dask._text.toml import parse_toml

MEGABYTES, SECONDS_AN_INPUT, MAX_BYTES = 1024, 5, 8192

_TAKES = [
    Takes(kinds, only, default=1.0)
    for kinds in (Kind(0), Kind.TRUTH, Kind.NUMBER, Kind.NUMBER | Kind.LIST, Kind.TEXT, ~Kind(0))
    for only in (False, True)
]
_TAKES += [Takes(Kind.TEXT, default="1"), Takes(Kind.NUMBER | Kind.LIST, only=True, integers=True)]


def formulas(text: str) -> None:
    for read in (whole, read_numbers, lambda text: plain_numbers(Formula(text).over("j", 3))):
        with suppress(InputError):
            repr(read(text))


def parameters(text: str) -> None:
    # The length picks what the parameter takes, so that a sample is a plain value.
    takes = _TAKES[len(text) % len(_TAKES)]
    for spells in (lambda _: False, lambda _: True):
        for given in (Typed(text), text):
            with suppress(InputError), warnings.catch_warnings():
                warnings.simplefilter("ignore", AccuracyWarning)
                repr(Parameter("x", takes, spells).read(given))


def calls(text: str) -> None:
    is_reference(text)
    with suppress(InputError):
        call = as_call(text, "a method", "median")
        repr(call)
        resolve(call.name, ("median", "lattice", "t"), "a method")


def vectors(text: str) -> None:
    for name in ("z.txt", "lattice-1-1024.3"):
        with suppress(InputError):
            parse_vector(text, name)


def studies(text: str) -> None:
    with suppress(InputError):
        repr(check_table(parse_toml(text)))


# Each parser, with samples to start from.
PARSERS: dict[Callable[[str], None], list[str]] = {
    formulas: [
        "0.1/j**3",
        "factorial(j)^2 * exp(-j) + log(pi) - sqrt(2.5e-3)",
        "[1, 1/2, 2^-10, inf]",
        "factorial(factorial(9))^9^9",
        "+1_000.0",
    ],
    parameters: [
        *("FALSE", "no", "off", "null", "2^3", "1/2", "1,5", "1,000", "0x1f", "'7'", "1e-3"),
        '{ a.b = [1, "x"], c = 2024-01-01T10:00:00Z }',
        "({1: None}, {2}, b'a', -1+2j)",
    ],
    calls: [
        "median(tent=true, widen=[1.5, 2^0.5])",
        "scipy.stats.t(5, scale=1/2)",
        "lattice('2^20.txt', tent=no)",
        "model.py:method",
    ],
    vectors: [
        "# lattice\n3 # dimensions\n1024\n1\n275\n421\n",
        "1 1\n2 275\n3 421\n",
        "1.000000000000000000e+00\n275.0\n+421\n",
        "Ordinary Lattice - Modulus = 2^10 - Generating vector = [1, 275, 421]\nMerit: 0.5\n",
        "Ordinary // kind\n8 // N\n2 // s\n0 // b\n0 // m\n1\n3\n0.5 // Merit\n1 // Time\n",
        "# Parameters for Sobol points\n1\n1 3\n1 3 1\n1 1 1\n",
    ],
    studies: [
        'integrand = "m.py:f"\ndim = "2^2"\nn_points = [31, 6.4e1, "1e3"]\nseed = 1\nversion = 2\n'
        "vectorized = false\n[parameters]\na.b = { c = [1, '''x'''] } # d\n",
        'kind = "survey"\nn_points = "31, 64"\n[space]\nweights = """1/j"""\n'
        '[cluster]\nkind = "slurm"\njobs = "2"\nwalltime = 01:00:00\npython = ["a\\tb"]\n',
    ],
}


def main() -> None:
    import atheris

    by_name = {parse.__name__: parse for parse in PARSERS}
    command = argparse.ArgumentParser(description=__doc__)
    command.add_argument("parser", choices=by_name)
    command.add_argument("--seconds", type=int, default=600)
    command.add_argument("--seed", type=int, default=1)
    options = command.parse_args()
    parse = by_name[options.parser]

    folder = Path(tempfile.mkdtemp(prefix="medqmc-fuzz-"))
    corpus, words = folder / "corpus", folder / "words"
    corpus.mkdir()
    for number, sample in enumerate(PARSERS[parse]):
        (corpus / f"sample-{number}").write_text(sample, encoding="utf-8")
    # Coverage doesn't see into Python's parser or regular expressions, so their words are given.
    known = sorted(set(re.findall(r"\w+\(?|\*\*|//", " ".join(PARSERS[parse]))))
    words.write_text("".join(f'"{word}"\n' for word in known), encoding="utf-8")
    for name, module in list(sys.modules.items()):
        if name.startswith(("medqmc_dask.", "tomllib.")):
            for function in _functions(module):
                atheris.instrument_func(function)
    warnings.simplefilter("error")
    flags = {
        "max_total_time": options.seconds,
        "seed": options.seed,
        "rss_limit_mb": MEGABYTES,
        "timeout": SECONDS_AN_INPUT,
        "max_len": MAX_BYTES,
        "dict": words,
        "len_control": 20,
        "artifact_prefix": f"{folder}/",
        "print_final_stats": 1,
    }
    arguments = [sys.argv[0], str(corpus), *(f"-{key}={value}" for key, value in flags.items())]
    # An option may hold bytes that are not UTF-8, and Python passes them on in this way.
    atheris.Setup(arguments, lambda data: parse(data.decode(errors="surrogateescape")))
    atheris.Fuzz()


def _functions(module: ModuleType) -> list[FunctionType]:
    """The functions and methods that ``module`` defines."""
    own = [x for x in vars(module).values() if getattr(x, "__module__", "") == module.__name__]
    methods = [x for kind in own if inspect.isclass(kind) for x in vars(kind).values()]
    return [x for x in own + methods if inspect.isfunction(x)]


if __name__ == "__main__":
    main()
