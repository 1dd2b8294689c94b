# shellcheck shell=bash
# What try_slurm and try_hosts share. Each runs as root in namespaces of its own, so that it has no network but the one
# that it makes, and so that its mounts and processes end with it.

say() { printf '%4d s  %s\n' "$SECONDS" "$*"; }
fail() { echo "failed: $*; the files are in $WORK" >&2; exit 1; }

# Takes the packages that the trial needs, and starts the script again in its namespaces and in a new folder.
enter() {
    if [[ -z ${WORK:-} || $$ != 1 ]]; then
        WORK=none
        ((EUID == 0)) || fail "this takes root, for its namespaces"
        dpkg-query --show --showformat '${db:Status-Status}\n' "$@" 2>&1 | grep --quiet --invert-match '^installed' &&
            fail "install what it needs with: apt-get install --no-install-recommends $*"
        CONVOLT=$(realpath "$(command -v "${CONVOLT:-convolt}")") || fail "put a build with MPI on the PATH, or name it in CONVOLT"
        WORK=$(mktemp --directory)
        export CONVOLT WORK
        exec unshare --net --uts --mount --ipc --pid --fork --kill-child --mount-proc "$(realpath "$0")"
    fi
    SCRIPTS=$(dirname "$0")
    cd "$WORK" && mkdir bin && ln -s "$CONVOLT" bin/convolt
    export SCRIPTS PATH=$WORK/bin:$PATH OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    mount -t tmpfs tmpfs /run
    mount -t tmpfs tmpfs /dev/shm
    ip link set lo up
}

# Waits so many seconds at most for a command to succeed.
within() {
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS < deadline)) || fail "waited in vain for: ${*:2}"
        sleep 0.2
    done
}

# Two output directories must have the same files, byte for byte, apart from their checkpoints.
same_results() {
    diff --recursive --brief --exclude '*.ckpt' "$1" "$2" || fail "$2 differs from $1"
    say "$2 equals $1, byte for byte"
}

leave() {
    say "all checks passed"
    cd / && rm -r "$WORK"
}
