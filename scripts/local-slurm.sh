#!/usr/bin/env bash
# Run a command beside a throw-away Slurm of one node, cut off from every network but loopback.
#
#   apt-get install -y --no-install-recommends slurmctld slurmd slurm-client munge iproute2 openssl
#   bash scripts/local-slurm.sh run DIR COMMAND...     # as root; DIR takes the state and the logs
#
# Slurm and COMMAND get their own network and host name, so nothing on the machine changes, and no
# real cluster can be reached. Nor can a package index: install what COMMAND needs beforehand.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

die() {
    echo "local-slurm: $*" >&2
    exit 1
}

# Print a daemon's pid, if its pid file names a live process that was started for this DIR.
pid_of() {
    local pid
    pid=$(cat "$dir/$1.pid" 2>/dev/null) && [ -n "$pid" ] && is_ours "$pid" && echo "$pid"
}

is_ours() { grep -qaF -- "$dir/" "/proc/$1/cmdline" 2>/dev/null; }

check() {
    local program
    [ "$(id -u)" = 0 ] || die "must be run as root"
    for program in munged slurmctld slurmd sbatch ip unshare; do
        command -v $program >/dev/null || die "$program is not installed; see the top of $0"
        ! pid_of $program >/dev/null || die "$program is already running in $dir"
    done
    [ ${#dir} -le 70 ] || die "DIR is too long for the path of a Unix socket: $dir"
    [[ $dir =~ ^[[:alnum:]/._-]+$ ]] || die "slurm.conf takes only letters, digits and /._- in DIR"
    unshare --net --uts true || die "can't make a private network; a container needs CAP_SYS_ADMIN"
}

isolate() {
    ip link set lo up
    ip addr add 127.0.0.2/8 dev lo # Without it, getaddrinfo(AI_ADDRCONFIG) finds no IPv4.
    hostname localhost             # Slurm binds to the host name, and every /etc/hosts has this one.
    unset "${!SLURM_@}" "${!SBATCH_@}" "${!SQUEUE_@}" "${!SCANCEL_@}" "${!SINFO_@}"
    # The tests submit jobs only where the second variable vouches for the first.
    export SLURM_CONF=$dir/slurm.conf MEDQMC_LOCAL_SLURM=$dir
}

configure() {
    mkdir -p "$dir"/{state,spool,log}
    (umask 077 && head -c 128 /dev/urandom >"$dir/munge.key")
    cat >"$SLURM_CONF" <<CONF
ClusterName=throwaway
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$dir/munge.sock
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/log/slurmctld.log
SlurmdLogFile=$dir/log/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
MessageTimeout=30
KillWait=30
NodeName=localhost NodeAddr=127.0.0.1 CPUs=32 RealMemory=128000
PartitionName=debug Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CONF
}

start() {
    # Without --force, munged refuses a DIR that other users can't search, as from mktemp -d.
    munged --force --socket="$dir/munge.sock" --key-file="$dir/munge.key" --origin=127.0.0.1 \
        --pid-file="$dir/munged.pid" --log-file="$dir/log/munged.log" \
        --seed-file="$dir/munge.seed" 2>"$dir/log/start.log" || die "$(cat "$dir/log/start.log")"
    slurmctld -c -f "$SLURM_CONF"
    slurmd -c -f "$SLURM_CONF"
    local end=$((SECONDS + 60))
    until [ "$(timeout 5 sinfo -h -o %T 2>/dev/null)" = idle ]; do
        [ $SECONDS -lt $end ] || die "the node did not come up: $(tail "$dir"/log/*.log)"
        sleep 0.2
    done
}

stop() {
    local daemon pid end=$((SECONDS + 40))
    if pid_of slurmctld >/dev/null; then # Jobs outlive slurmd, so they go first.
        timeout 10 scancel --partition=debug || true
        while [ -n "$(timeout 5 squeue -h 2>/dev/null)" ] && [ $SECONDS -lt $end ]; do
            sleep 0.2
        done
    fi
    for daemon in slurmd slurmctld munged; do
        pid=$(pid_of $daemon) || continue
        kill "$pid" || true
        end=$((SECONDS + 10))
        while is_ours "$pid" && [ $SECONDS -lt $end ]; do sleep 0.1; done
        ! is_ours "$pid" || kill -KILL "$pid" || true
    done
    rm -f "$dir"/{slurmd,slurmctld,munged}.pid "$dir/munge.key"
}

[ $# -ge 3 ] && [ "$1" = run ] || die "usage: $0 run DIR COMMAND..."
dir=$(realpath -m "$2")
shift 2
check
export dir
exec unshare --net --uts bash -euo pipefail -c "
    $(declare -f)
    export -n dir
    isolate
    configure
    trap stop EXIT
    start
    \"\$@\"" "$0" "$@"
