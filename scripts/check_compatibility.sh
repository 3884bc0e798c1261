#!/usr/bin/env bash
# Runs the tests that need no extra, in new environments: on each Python, and at the lowest versions allowed.
# Arguments such as 3.12:highest choose cases. It needs uv, which finds each Python.
set -euo pipefail
cd "$(dirname "$0")/.."

[ $# -gt 0 ] || set -- 3.11:lowest-direct 3.11:highest 3.12:highest 3.13:highest
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
status=0
for case in "$@"; do
    echo "== Python ${case%:*}, ${case#*:} versions"
    venv="$scratch/${case/:/-}"
    uv venv --quiet --python "${case%:*}" "$venv"
    uv pip install --quiet --python "$venv" --resolution "${case#*:}" --editable . --requirement pyproject.toml --extra test
    NUMBA_CACHE_DIR="$venv/kernels" "$venv/bin/python" -m pytest --quiet -rfE --core || status=1
done
exit $status
