#!/usr/bin/env bash
# Scheduler and workers inside one Slurm job, a worker for each task. From this folder:
#   sbatch allocation.sbatch study.toml     # and again, to resume
#SBATCH --job-name=medqmc
#SBATCH --ntasks=2
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --open-mode=append
set -euo pipefail
study=${1:-study.toml}
interface=${INTERFACE:-} # The network between the nodes, such as ib0. Dask guesses if it is empty.
. ./job-setup.sh

options=(--scheduler-file "$private/scheduler.json" ${interface:+--interface "$interface"}
    --protocol tls --no-dashboard --dashboard-address 127.0.0.1:0)
dask scheduler --port 0 "${options[@]}" &>>"$log" &
srun --kill-on-bad-exit=0 --wait=0 \
    dask worker --nthreads 1 --memory-limit 0 "${options[@]}" &>>"$log" &
medqmc run "$study" --scheduler "$private/scheduler.json"
