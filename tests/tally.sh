# shellcheck shell=bash
# Sourced by the scripts that run tests: runs each step to its end, and adds up the results.

passed=0 failed=0

# step TITLE COMMAND...   If the command's last line has "N passed" or "N failed" those count, and otherwise it is one
# test. Whatever it says, a command that fails is at least one failure.
step() {
    local title=$1 began=$SECONDS status=0 log good bad
    shift
    echo "== $title"
    log=$(mktemp)
    "$@" 2>&1 | tee "$log"
    status=${PIPESTATUS[0]}
    good=$(tail -n 1 "$log" | grep -oP '\d+(?= passed)')
    bad=$(tail -n 1 "$log" | grep -oP '\d+(?= failed)')
    rm "$log"
    ((passed += ${good:-status == 0}, failed += bad ? bad : status != 0))
    echo "== $title: $( ((status || bad)) && echo FAILED || echo ok), $((SECONDS - began)) s"
}

finish() {
    echo "$passed passed, $failed failed"
    exit $((failed > 0))
}

# unit_tests DIRECTORY [MESON TEST OPTION]...
unit_tests() {
    local results=$1/meson-logs/testlog.json status
    rm -f "$results"
    meson test --no-rebuild --print-errorlogs -C "$@"
    status=$?
    echo "$(grep -c '"result": "OK"' "$results") passed, $(grep -vc '"result": "OK"' "$results") failed"
    return $status
}

# with_program DIRECTORY PYTHON-ARGUMENT...   As root, for mounts and loop devices, and with Debian's own Python.
with_program() {
    as_root env ADAPTFS="$(realpath "$1")/tools/adaptfs" /usr/bin/python3 -B "${@:2}"
}

program_tests() {
    with_program "$1" -m pytest -q -p no:cacheprovider "${@:2}"
}
