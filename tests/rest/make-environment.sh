#!/usr/bin/env bash
# Installs schemathesis into a virtual environment.
# Usage: make-environment.sh PYTHON FOLDER
set -euo pipefail
python=$1
venv=$2

[[ -x $venv/bin/pip ]] || "$python" -m venv "$venv"
# The requests that a seed gives depend on the versions of both.
"$venv/bin/pip" install --quiet --disable-pip-version-check --no-compile \
  schemathesis==4.32.5 hypothesis==6.177.3
