#!/usr/bin/env bash
# Run a study on a Dask cluster that is already up, and leave the cluster running.
#   bash existing-scheduler.sh tcp://HOST:8786 study.toml     # or the path of a scheduler file
set -euo pipefail

# For a tls:// address, name the cluster's files here or in Dask's configuration.
# export DASK_DISTRIBUTED__COMM__TLS__CA_FILE=ca.pem
# export DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT=client.pem
# export DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY=client.key

exec medqmc run "${2:-study.toml}" --scheduler "${1:?give an address or a scheduler file}"
