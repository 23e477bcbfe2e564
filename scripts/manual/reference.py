"""A Sphinx extension that fits the rendered reference to this package's docstrings."""

import re
from typing import Any

from sphinx.application import Sphinx
from sphinx.util.logging import getLogger

from scripts.manual.names import RETURNED, public_names

# Code is left as it is. Elsewhere, reStructuredText would read |x| as a substitution.
_CODE_OR_BAR = re.compile(r"(``.*?``)|\|")


def _escape_bars(app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]):
    introduction = None  # The indent of the line that opened the current literal block with "::".
    for number, line in enumerate(lines):
        indent = len(line) - len(line.lstrip())
        if not line.strip() or (introduction is not None and indent > introduction):
            continue
        introduction = indent if line.endswith("::") else None
        if not line.lstrip().startswith((">>>", "...")):
            lines[number] = _CODE_OR_BAR.sub(lambda match: match[1] or r"\|", line)


def _give_no_type(app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]):
    """Napoleon takes what precedes the first colon of a property's docstring for its type."""
    if what == "property" and lines:
        lines[0] = f": {lines[0]}"


def _hide_constructor(app: Sphinx, what: str, name: str, *_: Any) -> tuple[str, None] | None:
    is_made_for_the_user = what == "exception" or name.rpartition(".")[2] in RETURNED
    return ("", None) if is_made_for_the_user else None


def _find_by_last_name(app: Sphinx, env: Any, node: Any, text: Any) -> Any:
    """Let `integrate` or `mq.integrate` lead to that function from a docstring of any module."""
    if node.get("refdomain") != "py":
        return None
    node["refspecific"] = True
    target = node["reftarget"].removeprefix("mq.")
    python = env.get_domain("py")
    return python.resolve_xref(env, node["refdoc"], app.builder, "obj", target, node, text)


def _check_every_name_is_rendered(app: Sphinx, env: Any) -> None:
    for name in sorted(public_names() - set(env.get_domain("py").objects)):
        getLogger(__name__).warning("%s is missing from the reference: add it to api.md", name)


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _escape_bars, priority=400)  # Before napoleon.
    app.connect("autodoc-process-docstring", _give_no_type, priority=400)
    app.connect("autodoc-process-signature", _hide_constructor)
    app.connect("missing-reference", _find_by_last_name)
    app.connect("env-check-consistency", _check_every_name_is_rendered)
