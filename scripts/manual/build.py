"""Build the manual into site/ with Sphinx. Run it by ``sh scripts/manual.sh``."""

import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

from scripts.manual.sources import ROOT, write_sources

SITE = ROOT / "site"


def main() -> int:
    shutil.rmtree(SITE, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        sources, doctrees = Path(scratch, "docs"), Path(scratch, "doctrees")
        write_sources(sources)
        folders = ["-c", Path(__file__).parent, "-d", doctrees, sources, SITE]
        status = build_main(["--quiet", "--nitpicky", "--fail-on-warning", *map(str, folders)])
    if status:
        print("The build failed. In the messages above, index.md is README.md.", file=sys.stderr)
    else:
        print(f"Open {(SITE / 'index.html').as_uri()}")
    return status


if __name__ == "__main__":
    sys.exit(main())
