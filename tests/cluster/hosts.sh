#!/usr/bin/env bash
# Run COMMAND in FOLDER on a client host, beside a scheduler host and two worker hosts.
#
#   bash hosts.sh PYTHON FOLDER COMMAND...     # as root
#
# Each host is a network namespace, and all of them lie inside a private one with no way out. A host
# has one cable and one route, to the scheduler's. Only the client's host sees what is in FOLDER.
# Whatever was started here ends with this script, which is the first process of its namespace.
set -euo pipefail
if [ $$ != 1 ]; then
    exec unshare --net --mount --pid --fork --kill-child --mount-proc bash "$0" "$@"
fi
python=$1 folder=$2
shift 2
scheduler=192.0.2.1
mount -t tmpfs none /run # Where ip keeps the names of the hosts.

add_host() {
    ip netns add "$1"
    ip -n "$1" link set lo up
}

add_cable() {
    ip -n scheduler link add "$1" type veth peer name eth0 netns "$1"
    ip -n scheduler addr add $scheduler peer "$2" dev "$1"
    ip -n "$1" addr add "$2" peer $scheduler dev eth0
    ip -n scheduler link set "$1" up
    ip -n "$1" link set eth0 up
}

# ip netns exec gives the program mounts of its own.
start_dask() {
    local host=$1
    shift
    ip netns exec "$host" bash -c 'mount -t tmpfs none "$1" && cd / && exec "${@:2}"' - \
        "$folder" "$python" -m dask "$@" --no-dashboard --dashboard-address 127.0.0.1:0 >&2 &
}

add_host scheduler
number=1
for host in client worker1 worker2; do
    add_host $host
    add_cable $host 192.0.2.$((++number))
done
start_dask scheduler scheduler --host $scheduler --port 8786
start_dask worker1 worker tcp://$scheduler:8786 --host 192.0.2.3 --nthreads 2 --no-nanny
start_dask worker2 worker tcp://$scheduler:8786 --host 192.0.2.4 --nthreads 2 --no-nanny
cd "$folder"
SCHEDULER=tcp://$scheduler:8786 ip netns exec client "$@"
