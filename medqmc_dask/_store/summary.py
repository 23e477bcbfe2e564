"""What was computed, in plain words, from the attributes and labels of results.

The attributes may be those of any release, or edited by hand. What they don't say is left out.
"""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from medqmc_dask._sampling.axes import Coordinate
from medqmc_dask._store.output_forms import dataset_form, has_own_dims
from medqmc_dask._store.phrases import density_words, listed, method_words, shortened, space_words
from medqmc_dask._store.rows import sweep_of
from medqmc_dask._store.schema import FORMAT, has_stages, is_log

Attrs = Mapping[str, Any]
Lines = Iterator[tuple[str, str]]

_LONGEST_LINE, _LONGEST_HEADING = 600, 60
_MOST_METHODS, _MOST_PARAMETERS = 20, 12
_KINDS = {
    "study": "a study of {}",
    "integral": "the expectation of {}",
    "probability": "the probability that {}",
    "quantile": "the quantile of {}",
    "expected_shortfall": "the expected shortfall of {}",
    "moments": "the mean and standard deviation of {}",
    "sobol_indices": "the Sobol' indices of {}",
    "survey": "a survey of the worst-case errors of random lattice rules",
}
_REFERENCES = {"given": "given by the user", "sobol": "the mean of scrambled Sobol' rules"}
_NUMBER = re.compile(r"-?(\d+\.?\d*(e[-+]\d+)?|inf)")
_ABOUT_THE_RUN = ("Made", "Last result", "Software")
_FIRST_LINE = ("Computed", "Dimension", "Parameters")


@dataclass(frozen=True)
class Contents:
    """What a Dataset holds, which after a selection is less than its attributes describe.

    ``labels`` are by dimension. ``n_estimates`` gives k by method and N, where k varies.
    ``reference`` has the values of the reference, with NaN where one is pending.
    """

    labels: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    n_estimates: Mapping[str, Mapping[int, int]] = field(default_factory=dict)
    reference: Sequence[float] | None = None


def summarise(attrs: Attrs, contents: Contents | None = None) -> list[tuple[str, str]]:
    """Pairs of a heading and one line of text. Without ``contents``, the attributes say all."""
    lines: list[tuple[str, str]] = []
    for section in (
        _subject,
        _parameters,
        _dimension,
        _sweep,
        _outputs,
        _density,
        _failures,
        _space,
        _sizes,
        _estimate_count,
        _methods,
        _reference,
        _seed,
        _dates,
        _software,
    ):
        with suppress(LookupError, ValueError, TypeError, AttributeError):  # Absent or garbled.
            lines += section(attrs, contents or Contents())
    return [
        (shortened(heading, _LONGEST_HEADING), shortened(text, _LONGEST_LINE))
        for heading, text in lines
    ]


def summary_text(attrs: Attrs) -> str:
    """The attribute ``summary``: a few lines, which are the same whenever the run was made.

    A printed Dataset shows only its beginning, so the first line has the most telling facts.
    """
    lines = {heading: text for heading, text in summarise(attrs) if heading not in _ABOUT_THE_RUN}
    first = "; ".join(lines.pop(heading) for heading in _FIRST_LINE if heading in lines)
    return "\n".join([first, *(f"{heading}: {text}" for heading, text in lines.items())])


def _subject(attrs: Attrs, contents: Contents) -> Lines:
    subject = _KINDS[attrs["kind"]].format(attrs.get("integrand", "a function"))
    settings = json.loads(attrs.get("statistic", "{}"))
    for name, words in {"below": "is below", "above": "is above", "q": "at q ="}.items():
        if name in settings:
            levels = settings[name] if isinstance(settings[name], list) else [settings[name]]
            subject += f" {words} {listed(levels)}"
    yield "Computed", subject
    if "version" in attrs:
        yield "Version", str(attrs["version"])


def _parameters(attrs: Attrs, contents: Contents) -> Lines:
    if "arguments" in attrs:
        yield "Parameters", _assignments(json.loads(attrs["arguments"]))
    elif "sweep" not in attrs:
        # These are all that the integrand refers to, even a default that a caller overrides. The
        # names of digests, which may look like numbers, have spaces.
        parts = json.loads(attrs["parameters"]).items()
        numbers = {
            name.removeprefix("func."): text
            for name, text in parts
            if " " not in name and _NUMBER.fullmatch(text)
        }
        if numbers:
            yield "Numbers", f"{_assignments(numbers)} (its arguments, defaults and variables)"


def _assignments(values: Mapping[str, str]) -> str:
    words = [f"{name}={text}" for name, text in values.items()]
    more = len(words) - _MOST_PARAMETERS
    return ", ".join(words[:_MOST_PARAMETERS]) + (f" and {more} more" if more > 0 else "")


def _dimension(attrs: Attrs, contents: Contents) -> Lines:
    if "dim" not in attrs and (every := sweep_of(attrs).get("s")):
        yield "Dimension", f"s = {_selected(contents.labels.get('s', every), every)}"
    else:
        yield "Dimension", f"s = {attrs['dim']}"


def _sweep(attrs: Attrs, contents: Contents) -> Lines:
    for dim, every in sweep_of(attrs).items():
        if dim != "s" or "dim" in attrs:  # A parameter may be called s too.
            yield f"Swept {dim}", _selected(contents.labels.get(dim, every), every)


def _selected(held: Sequence[Any], every: Sequence[Any]) -> str:
    return listed(held) + (f", selected from {len(every):,}" if len(held) < len(every) else "")


def _outputs(attrs: Attrs, contents: Contents) -> Lines:
    every = json.loads(attrs.get("outputs", "null")) or []
    form = dataset_form(attrs)
    if has_own_dims(form):
        keys = [Coordinate.of("output", list(form.keys))] if form.keys else []
        for each in (*keys, *(x for axis in form.parts[0] for x in axis.index)):
            heading = "Outputs" if each.name == "output" else f"Outputs by {each.name}"
            yield heading, _selected(contents.labels.get(each.name, each.values), each.values)
    elif held := contents.labels.get("output", every):
        if form.is_vector and form.parts and every == list(range(len(every))):
            held = list(map(form.names().__getitem__, held))
        yield "Outputs", _selected(held, every)


def _density(attrs: Attrs, contents: Contents) -> Lines:
    if "space" in attrs:
        yield "Density", density_words(json.loads(attrs["space"])["density"])
    else:
        yield "Density", density_words(json.loads(attrs["density"]))
    if is_log(attrs):
        yield "Scale", "logarithmic: the integrand, the estimates and their errors are logarithms"


def _failures(attrs: Attrs, contents: Contents) -> Lines:
    if (stand_in := attrs.get("on_failure")) == "omit":
        yield "Failed evaluations", "omitted, so each result is conditional on success"
    elif stand_in is not None:
        yield "Failed evaluations", f"count as {stand_in}"


def _space(attrs: Attrs, contents: Contents) -> Lines:
    yield "Space", space_words(json.loads(attrs["space"]))


def _sizes(attrs: Attrs, contents: Contents) -> Lines:
    if sizes := contents.labels.get("N"):
        yield "N", listed(sizes)
    if not has_stages(attrs) and (replicates := contents.labels.get("replicate")):
        yield "Replicates", f"{len(replicates):,}"


def _estimate_count(attrs: Attrs, contents: Contents) -> Lines:
    rules = {label: _counts(by_size) for label, by_size in contents.n_estimates.items() if by_size}
    if len(set(rules.values())) == 1:
        yield "k", next(iter(rules.values()))
    elif rules:
        yield "k", "; ".join(f"{label}: {rule}" for label, rule in rules.items())
    elif "n_estimates" in attrs:
        yield "k", str(attrs["n_estimates"])
    elif attrs["format_version"] > 1:
        yield "k", "depends on N or the method; see the variable n_estimates"


def _counts(by_size: Mapping[int, int]) -> str:
    sizes = sorted(by_size)
    counts = [by_size[n] for n in sizes]
    if len(set(counts)) == 1:
        return str(counts[0])
    return f"{listed(counts)} at N = {listed(sizes)}"


def _methods(attrs: Attrs, contents: Contents) -> Lines:
    if "methods" not in attrs:
        yield "Methods", listed(contents.labels["method"], "labels")
        return
    settings, classes = (json.loads(attrs.get(name, "{}")) for name in ("methods", "classes"))
    labels = list(contents.labels.get("method", settings))
    survey = attrs.get("kind") == "survey"
    for label in labels[:_MOST_METHODS]:
        words = "not recorded"
        if label in settings:
            words = method_words(settings[label], classes.get(label, []), survey=survey)
        yield f"Method {label}", words
    if others := labels[_MOST_METHODS:]:
        yield "More methods", listed(others, "labels")


def _reference(attrs: Attrs, contents: Contents) -> Lines:
    values, words = contents.reference or [], []
    if pending := sum(map(math.isnan, values)):
        share = "" if pending == len(values) else f"{pending:,} of {len(values):,} values "
        words.append(f"{share}not computed yet")
    elif values:
        words.append(listed(values))
    if "reference" in attrs:
        words.append(_REFERENCES[attrs["reference"]])
    if words:
        yield "Reference", "; ".join(words)


def _seed(attrs: Attrs, contents: Contents) -> Lines:
    yield "Seed", str(attrs["seed"])


def _dates(attrs: Attrs, contents: Contents) -> Lines:
    for heading, name in (("Made", "created"), ("Last result", "updated")):
        if name in attrs:
            time = datetime.fromisoformat(attrs[name])
            yield heading, f"{time.astimezone(UTC) if time.tzinfo else time:%Y-%m-%d %H:%M} UTC"


def _software(attrs: Attrs, contents: Contents) -> Lines:
    yield "Software", f"{FORMAT} {json.loads(attrs['versions'])[FORMAT]}"
