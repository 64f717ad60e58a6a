#!/usr/bin/env bash
# Installs the Python package, and what its tests need, into a virtual environment.
# Usage: make-environment.sh PYTHON FOLDER
set -euo pipefail
python=$1
venv=$2

[[ -x $venv/bin/pip ]] || "$python" -m venv "$venv"
# From a copy, since pip leaves build files beside the source.
rm -rf "$venv/source"
cp --recursive --dereference "$(dirname "$0")/../../../thrift/python" "$venv/source"
"$venv/bin/pip" install --quiet --disable-pip-version-check --no-compile "$venv/source[parquet]" \
  onnxruntime 'tokenizers<1' huggingface_hub pyyaml
