#!/bin/sh
# Run the tests in .venv, after installing what they need. Arguments go to pytest.
set -eu
cd "$(dirname "$0")/.."
[ -x .venv/bin/python ] || "${PYTHON:-python3}" -m venv .venv
if ! cmp -s pyproject.toml .venv/installed.toml; then
    .venv/bin/python -m pip install --quiet --editable '.[test]'
    cp pyproject.toml .venv/installed.toml
fi
unset PYTHONDONTWRITEBYTECODE # The tests start many processes.
PATH="$PWD/.venv/bin:$PATH" exec .venv/bin/python -m pytest -q -n 2 --dist loadfile "$@"
