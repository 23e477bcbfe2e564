# Read by allocation.sbatch and mpi.sbatch: time limits, clean-up and TLS.
export DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT=3m DASK_MEDQMC__WORKER_TIMEOUT=10m
export MALLOC_TRIM_THRESHOLD_=268435456 MALLOC_MMAP_THRESHOLD_=33554432 # Keeps NumPy fast.
export DASK_DISTRIBUTED__WORKER__DAEMON=False # Lets an integrand start processes of its own.
log=dask-$SLURM_JOB_ID.log # Scheduler and workers are killed at the end, and say so there.
private=$(mktemp -d "$PWD/.medqmc-job.XXXXXX") # Yours alone, and visible from every node.
trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -rf "$private"' EXIT
trap 'exit 143' TERM # At the time limit, wait until medqmc has saved.

# Whoever can reach a Dask scheduler can run code as you. So make a key for this one job, and tell
# every Dask program to accept no connection without it.
openssl req -x509 -newkey rsa:2048 -nodes -days 365 -subj /CN=dask -keyout "$private/key.pem" \
    -out "$private/cert.pem" 2>"$private/log" || { cat "$private/log" >&2 && exit 1; }
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
export DASK_DISTRIBUTED__COMM__TLS__CA_FILE=$private/cert.pem
for role in SCHEDULER WORKER CLIENT; do
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__CERT=$private/cert.pem"
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__KEY=$private/key.pem"
done
