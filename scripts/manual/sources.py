"""Turn the repository's plain Markdown into the sources of the site.

The README becomes the front page, and its table of pages becomes the navigation. A notebook, a
script or a folder that a page links to gets a page that shows it and offers it for download.
"""

import json
import re
import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"

_LOCAL_LINK = re.compile(r"\]\(([\w./-]+)(#[\w-]*)?\)")
_LANGUAGES = {".py": "python", ".toml": "toml", ".sh": "bash", ".sbatch": "bash"}


def write_sources(folder: Path) -> None:
    """Fill a new ``folder`` with everything that Sphinx reads."""
    shutil.copytree(DOCS, folder, ignore=shutil.ignore_patterns(".*", "*-results", "*.zarr"))
    for page in DOCS.glob("*.md"):
        text = _relinked(page.read_text("utf-8"), DOCS, folder)
        (folder / page.name).write_text(text, "utf-8")
    front = _relinked((ROOT / "README.md").read_text("utf-8"), ROOT, folder)
    (folder / "index.md").write_text(front + _toctrees(), "utf-8")


def navigation() -> dict[str, dict[str, str]]:
    """For each part of the README's table of pages, the titles of its pages by their file names.

    A page ``NAME-cases.md`` holds the long tables of ``NAME.md``, and follows it by itself.
    """
    table = (ROOT / "README.md").read_text("utf-8").partition("\n## Manual\n")[2]
    parts: dict[str, dict[str, str]] = {}
    for part, links in re.findall(r"^\| *(?:\*\*(.+?)\*\*)? *\| (\[.*?) \|", table, re.MULTILINE):
        if part:
            pages = parts[part] = {}
        for title, name in re.findall(r"\[(.+?)\]\(docs/([\w-]+)\.md\)", links):
            pages[f"{name}.md"] = title
            if (DOCS / f"{name}-cases.md").exists():
                pages[f"{name}-cases.md"] = f"{title}: every case"
    return parts


def _toctrees() -> str:
    blocks = []
    for part, pages in navigation().items():
        entries = "".join(f"{title} <{name}>\n" for name, title in pages.items())
        blocks.append(f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n{entries}```\n")
    return "".join(blocks)


def _relinked(text: str, home: Path, folder: Path) -> str:
    """Point the links of a text that lies in ``home`` at their targets in ``folder``."""

    def relink(link: re.Match[str]) -> str:
        target = (home / link[1]).resolve()
        if not target.exists():  # Sphinx reports it, with the line.
            return link[0]
        if target == ROOT / "README.md":
            name = "index.md"
        elif target.is_relative_to(DOCS) and target.suffix in (".md", ".png", ".svg"):
            name = target.relative_to(DOCS).as_posix()
        else:
            name = _write_page_of(target, folder)
        return f"]({name}{link[2] or ''})"

    return _LOCAL_LINK.sub(relink, text)


def _write_page_of(target: Path, folder: Path) -> str:
    """Write the page that shows a file or a folder, and return its name."""
    path = target.relative_to(ROOT).as_posix()
    if target.suffix == ".ipynb":
        body = _notebook(target, folder)
    elif target.is_dir():
        files = sorted(file for file in target.iterdir() if file.is_file())
        listings = (f"## {file.name}\n\n{_listing(file, folder)}" for file in files)
        body = f"# The folder {path}/\n\n" + "\n".join(listings)
    else:
        body = f"# {path}\n\n{_listing(target, folder)}"
    name = f"file-{re.sub(r'[/.]', '-', path)}.md"
    (folder / name).write_text(f"---\norphan: true\n---\n\n{body}", "utf-8")
    return name


def _download(file: Path, folder: Path) -> str:
    path = file.relative_to(ROOT).as_posix()
    copy = folder / "downloads" / path
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(file, copy)
    return f"{{download}}`Download {path} <downloads/{path}>`\n"


def _listing(file: Path, folder: Path) -> str:
    language = _LANGUAGES.get(file.suffix, "text")
    return f"{_download(file, folder)}\n````{language}\n{file.read_text('utf-8')}````\n"


def _notebook(file: Path, folder: Path) -> str:
    """The cells of a notebook, with the link to download it after the first."""
    cells = []
    for cell in json.loads(file.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        is_code = cell["cell_type"] == "code"
        cells.append(f"```python\n{source}\n```" if is_code else _relinked(source, DOCS, folder))
    cells.insert(1, _download(file, folder))
    return "\n\n".join(cells) + "\n"
