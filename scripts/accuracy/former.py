"""Runs revision 2 of "auto", which is taken from the repository's history, in another process."""

import os
import pickle
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import medqmc_dask as mq

COMMIT = "d97edab"
ROOT = Path(__file__).parents[2]


def complete(bench, missing):
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "package.zip")
        subprocess.run(
            ["git", "archive", "-o", archive, COMMIT, "medqmc_dask"], cwd=ROOT, check=True
        )
        with zipfile.ZipFile(archive) as files:
            files.extractall(folder)
        subprocess.run(
            [sys.executable, "-m", __name__],
            input=pickle.dumps((bench, missing)),
            cwd=folder,
            env=os.environ | {"PYTHONPATH": os.pathsep.join([folder, str(ROOT)])},
            check=True,
        )


def main():
    if not Path(mq.__file__).parents[1].samefile(Path.cwd()):
        sys.exit(f"Expected the package of commit {COMMIT}, but imported {mq.__file__}.")
    bench, missing = pickle.load(sys.stdin.buffer)
    bench.complete(missing)


if __name__ == "__main__":
    main()
