"""Numbers and tables in Markdown, and the summaries over groups of cases."""

import platform
from importlib.metadata import version

import numpy as np

from tests.integrands import CONFIRMATION, SUITE, WORKLOADS

HELD_OUT = {case.name for case in CONFIRMATION}
GROUPS = {"All cases": set(SUITE), "Workloads": set(WORKLOADS), "Held out †": HELD_OUT}
NOTHING = "–"


def machine(*packages):
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    return f"Measured on {platform.machine()} with Python {platform.python_version()}, {versions}."


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def power(number):
    return f"2^{number.bit_length() - 1}"


def ratio(value):
    if np.isnan(value):
        return NOTHING
    if np.isinf(value):
        return "∞"
    if value >= 1e4 or 0 < value < 0.01:
        return f"{value:.0e}"
    return f"{value:.2f}" if value < 10 else f"{value:,.0f}"


def percent(value, digits=1):
    return NOTHING if np.isnan(value) else f"{value:.{digits}%}"


def quotient(above, below):
    """A ratio in which equal values give 1, even if they are zero or infinite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(above == below, 1.0, np.divide(above, below))


def by_group(label, values, describe):
    """A row of a summary. ``values`` maps names of cases to their figures."""
    parts = ({name: values[name] for name in values if name in group} for group in GROUPS.values())
    return [label, *(describe(part) if part else NOTHING for part in parts)]


def median_and_worst(values, worst, show):
    known = {name: value for name, value in values.items() if not np.isnan(value)}
    if not known:
        return NOTHING
    name = worst(known, key=known.get)
    return f"**{show(np.median(list(known.values())))}**; {show(known[name])} ({name})"


def spread_row(label, values, worst, show=ratio):
    return by_group(label, values, lambda part: median_and_worst(part, worst, show))


def count_row(label, values, counts):
    return by_group(label, values, lambda part: f"{sum(map(counts, part.values()))} of {len(part)}")


def summary(rows):
    return table(["Median; worst case", *GROUPS], rows)
