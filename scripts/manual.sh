#!/bin/sh
# Build the manual into site/, after installing the generator in .venv. Any warning is a failure.
set -eu
cd "$(dirname "$0")/.."
[ -x .venv/bin/python ] || "${PYTHON:-python3}" -m venv .venv
if ! cmp -s pyproject.toml .venv/installed-docs.toml; then
    .venv/bin/python -m pip install --quiet --editable '.[docs]'
    cp pyproject.toml .venv/installed-docs.toml
fi
exec .venv/bin/python -m scripts.manual.build
