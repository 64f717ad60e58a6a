#!/usr/bin/env bash
# Makes the data sets, installs the peers, measures them beside Gorgeous, and rewrites the tables
# and plots of docs/performance.md and the README. Run nothing else meanwhile.
# Usage: tools/benchmark.sh [EXPERIMENT...] [--sets NAME,...]     (--help lists them)
set -euo pipefail
cd "$(dirname "$0")/.."

export GORGEOUS_BENCH_CACHE=${GORGEOUS_BENCH_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/gorgeous-bench}

make_environment() {
  local folder=$GORGEOUS_BENCH_CACHE/$1
  shift
  [[ -x $folder/bin/pip ]] || /usr/bin/python3 -m venv "$folder"
  "$folder/bin/pip" install --quiet --disable-pip-version-check "$@"
}

tools/install-packages.sh build test
tools/build.sh build gorgeous gorgeous-coordinator gorgeous-shard index_bench
make_environment venv-data numpy faiss-cpu matplotlib pyyaml ./thrift/python
# These experiments have no peers, and make their set from random numbers.
if [[ $* != isolation && $* != failures ]]; then
  tools/install-packages.sh benchmark
  make_environment venv-data onnxruntime 'tokenizers<1' huggingface_hub safetensors \
    opencv-python-headless rabitqlib==0.9.0
  # It pins an old numpy.
  make_environment venv-diskann diskannpy==0.7.0
fi

exec "$GORGEOUS_BENCH_CACHE/venv-data/bin/python" -m tools.benchmark "$@"
