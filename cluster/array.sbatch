#!/usr/bin/env bash
# A job array that needs no network between nodes: each task computes one shard into its own store.
#   sbatch array.sbatch study.toml               # and again, to resume; --array=2 for one shard
#   medqmc merge study.shard-*-of-3.zarr --store study.zarr
#SBATCH --job-name=medqmc
#SBATCH --array=0-2
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --open-mode=append
set -euo pipefail
shards=3 # One more than the last index of --array above.
export DASK_NUM_WORKERS=$SLURM_CPUS_PER_TASK
export MALLOC_TRIM_THRESHOLD_=268435456 MALLOC_MMAP_THRESHOLD_=33554432 # Keeps NumPy fast.
exec medqmc run "${1:-study.toml}" --shard "$SLURM_ARRAY_TASK_ID/$shards"
