#!/bin/sh
# Install the package outside the checkout, from a wheel and from a git URL, and run each copy.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"
"${PYTHON:-python3}" -m venv venv
venv/bin/pip wheel --quiet --no-deps "$checkout"
for source in ./medqmc_dask-*.whl "git+file://$checkout"; do
    echo "From $source:"
    venv/bin/pip install --quiet "$source"
    venv/bin/medqmc reproduce example2 --quick --out results
    test -s results/report.md
    rm -r results
    venv/bin/pip uninstall --quiet --yes medqmc-dask
done
