"""Reword advice that names Python arguments, as options or as the keys of a study file."""

import re

import click

# Advice without a word-for-word counterpart: a pattern, then its forms for options and for files.
_PHRASES = (
    (
        r"needs a space, from its argument or from func\.space, .*",
        "needs a space. Try --weights '1/j**2' --psi 'exponential(1/16)'.",
        'needs a space. Add [space] with weights = "1/j**2" and psi = "exponential(1/16)".',
    ),
    (
        r"density=scipy\.stats\.logistic\(\) or density=scipy\.stats\.t\(5\)",
        "--density logistic or --density 't(5)'",
        'density = "logistic" or density = "t(5)"',
    ),
    (r"(?<=Label them: ).*", "", 'under [methods], write plain = "median" and so on.'),
    (r": density=\[scipy\.stats\.norm\(\)\] \* \d+", "", ""),
    (r"mq\.methods\.Lattice\((\[.*\])\)", r"--method 'lattice(\1)'", r'"lattice(\1)"'),
    (r"PODWeights\(order=(\[.*?\]), product=.*?\)", r"order_weights=\1", r"order_weights=\1"),
    (r"weights=\{.*\}", "--space model.py:space", 'space = "model.py:space"'),
    (r"\bPsi\.(\w+\([^()]*\))", r"'\1'", r'"\1"'),
    (r", or insist with Lattice\(vector\.z\)", "", ""),
    (r", as in mae\(ds, reference=\.\.\.\)", "", ""),
    (r"vectorized=False", "--no-vectorized", "vectorized = false"),
    (r"\bfunc\.(?=dim|outputs)", "the integrand's ", "the integrand's "),
    (r"^func(?= [a-z])", "The integrand", "The integrand"),
    (r"(?<=\. )func(?= [a-z])", "The integrand", "The integrand"),
    (r"(?<= )func(?= [a-z])", "the integrand", "the integrand"),
    (r"None, (a non-negative integer), or anything .*? takes", r"\1", r"\1"),
    (r"'sobol', None, or", "'sobol' or", "'sobol' or"),
    (r"(?<!\S)rng(?= must|=)", "seed", "seed"),
    (r"scheduler='threads'", "--scheduler threads", "--scheduler threads"),
)
_ADVICE = re.compile(r"\b(?:[Tt]ry|Give|Pass|Raise) .*?(?:\.(?= |$)|$)", re.M)
_VALUE = r"""'[^']*'|"[^"]*"|\[[^\]]*\]|[\w*+-]+(?:\.\d[\w+-]*)?(?![\w(])(?!\.\w)"""
# NAME=VALUE, unless it stands inside the brackets of a call.
_ARGUMENT = re.compile(rf"(?<= )([a-z]\w*)=({_VALUE})(?![^()]*\))")
# An argument's name: as the subject of a message, or anywhere if no English word looks like it.
_NAME = re.compile(r"^\w+(?= (?:must|is|has) |=)|(?<= )[a-z]+_[a-z]+(?=[ ,=]|\.(?!\w))")


def reword(message: str, command: click.Command) -> str:
    """``message`` as it makes sense to a user of ``command``.

    >>> command = click.Command("integrate", params=[click.Option(["--n-points"])])
    >>> reword("n_points must be at least 2, got 1. Try n_points=4099.", command)
    '--n-points must be at least 2, got 1. Try --n-points 4099.'
    """
    in_file = command.name == "run"
    options = {flag for parameter in command.params for flag in parameter.opts}
    for pattern, as_option, as_key in _PHRASES:
        message = re.sub(pattern, as_key if in_file else as_option, message)

    def argument(match: re.Match[str]) -> str:
        name, value = match.groups()
        if in_file:
            value = value.lower() if value in ("True", "False") else value.replace("'", '"')
            return f"{name} = {value}"
        value = re.sub(r"^'([\w.]+)'$", r"\1", value).replace(", ", ",")
        # Any other name is a parameter or a method's option, which are written as in Python.
        return f"{_flag(name)} {value.strip('[]')}" if _flag(name) in options else match[0]

    message = _ADVICE.sub(lambda advice: _ARGUMENT.sub(argument, advice[0]), message)
    if in_file:
        return message
    return _NAME.sub(lambda name: _flag(name[0]) if _flag(name[0]) in options else name[0], message)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
