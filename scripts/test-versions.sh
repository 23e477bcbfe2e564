#!/bin/sh
# Run all tests at both ends of the supported range. It needs uv, which finds or fetches each Python.
# Give `lowest` or `newest` to run only one.
set -eu
cd "$(dirname "$0")/.."
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
unset PYTHONDONTWRITEBYTECODE # The tests start many processes.
for end in ${1:-lowest newest}; do
    case $end in
    lowest) python=3.11 resolution=lowest-direct ;;
    *) python=3.14 resolution=highest ;;
    esac
    export VIRTUAL_ENV="$folder/$end"
    uv venv --quiet --python "$python" "$VIRTUAL_ENV"
    uv pip install --quiet --compile-bytecode --resolution "$resolution" --editable '.[test]'
    PATH="$VIRTUAL_ENV/bin:$PATH" "$VIRTUAL_ENV/bin/python" -m pytest -q -n 3 --dist worksteal --thorough
done
