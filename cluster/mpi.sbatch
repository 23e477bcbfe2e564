#!/usr/bin/env bash
# One job under MPI: rank 0 is the scheduler, and the other ranks are workers. From this folder:
#   sbatch mpi.sbatch study.toml     # and again, to resume
#SBATCH --job-name=medqmc
#SBATCH --ntasks=3
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --open-mode=append
set -euo pipefail
study=${1:-study.toml}
interface=${INTERFACE:-} # The network between the nodes, such as ib0. Dask guesses if it is empty.
. ./job-setup.sh

mpiexec -n "$SLURM_NTASKS" dask-mpi --scheduler-file "$private/scheduler.json" \
    ${interface:+--interface "$interface"} --protocol tls --scheduler-port 0 --nthreads 1 \
    --memory-limit 0 --no-dashboard --dashboard-address 127.0.0.1:0 \
    --worker-options '{"dashboard_address": "127.0.0.1:0"}' </dev/null &>>"$log" &
medqmc run "$study" --scheduler "$private/scheduler.json"
