# Read by the job scripts. Whoever can reach a Dask scheduler can run code as you, so this makes a
# key for one job and tells every Dask program to accept no connection without it.
private=$(mktemp -d "$PWD/.medqmc-job.XXXXXX") # Yours alone, and visible from every node.
trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -rf "$private"' EXIT
trap 'exit 143' TERM # At the time limit, wait until medqmc has saved.

openssl req -x509 -newkey rsa:2048 -nodes -days 365 -subj /CN=dask -keyout "$private/key.pem" \
    -out "$private/cert.pem" 2>"$private/log" || { cat "$private/log" >&2 && exit 1; }

export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
export DASK_DISTRIBUTED__COMM__TLS__CA_FILE=$private/cert.pem
for role in SCHEDULER WORKER CLIENT; do
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__CERT=$private/cert.pem"
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__KEY=$private/key.pem"
done
