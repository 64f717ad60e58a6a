#!/usr/bin/env bash
# Configures FOLDER, which is relative to the top of the repository, and builds the targets, or all.
# Usage: tools/build.sh FOLDER [-DOPTION=VALUE...] [TARGET...]
set -euo pipefail
cd "$(dirname "$0")/.."

folder=${1:?name the build folder}
shift
options=()
targets=()
for word in "$@"; do
  if [[ $word == -* ]]; then options+=("$word"); else targets+=("$word"); fi
done
# A folder that was configured by hand keeps its generator.
[[ -f $folder/CMakeCache.txt ]] || options+=(-G Ninja)

# The largest sources take over 1 GiB to compile.
available_kib=$(awk '$1 == "MemAvailable:" { print $2 }' /proc/meminfo)
jobs=$((available_kib / 1500000))
((jobs <= $(nproc))) || jobs=$(nproc)
((jobs >= 1)) || jobs=1

cmake -S . -B "$folder" --log-level=WARNING "${options[@]}"
cmake --build "$folder" --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$jobs}" --target "${targets[@]:-all}"
