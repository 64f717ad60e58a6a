#!/usr/bin/env bash
# Kills, pauses, cuts off, rolls back and copies the servers of a cluster of its own under load, and
# checks it against a model. It uses what tools/test.sh has built. See docs/stress.md.
# Usage: tools/stress.sh [--faults N] [--seed S] ...     (--help lists the flags)
set -euo pipefail
top=$(realpath "$(dirname "$0")/..")
venv=$top/build/stress-venv

[[ -x $venv/bin/pip ]] || /usr/bin/python3 -m venv "$venv"
# From a copy, since pip leaves build files beside the source.
if ! diff --recursive --brief --exclude=__pycache__ "$top/thrift/python" "$venv/installed" &>/dev/null; then
  rm -rf "$venv/source" "$venv/installed"
  cp --recursive --dereference "$top/thrift/python" "$venv/source"
  "$venv/bin/pip" install --quiet --disable-pip-version-check "$venv/source"
  cp --recursive --dereference "$top/thrift/python" "$venv/installed"
fi

PYTHONPATH=$top exec "$venv/bin/python" -B -m tools.stress "$@"
