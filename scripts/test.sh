#!/bin/sh
# Run the tests in .venv, after installing what they need. Arguments go to pytest.
# With --thorough, the long sweeps run all of their cases, and not only a sample.
set -eu
cd "$(dirname "$0")/.."
[ -x .venv/bin/python ] || "${PYTHON:-python3}" -m venv .venv
if ! cmp -s pyproject.toml .venv/installed.toml; then
    .venv/bin/python -m pip install --quiet --editable '.[test]'
    cp pyproject.toml .venv/installed.toml
fi
unset PYTHONDONTWRITEBYTECODE # The tests start many processes.
# Many tests wait for a process or a timer, so three of them run at a time, even on two cores.
PATH="$PWD/.venv/bin:$PATH" exec .venv/bin/python -m pytest -q -n 3 --dist worksteal "$@"
