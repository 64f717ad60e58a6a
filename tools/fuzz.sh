#!/usr/bin/env bash
# Builds libFuzzer programs with ASan and UBSan in build-fuzz/, and runs each in turn. Stops at the
# first finding, and names the file that holds its input. See docs/development.md.
# Usage: tools/fuzz.sh [TARGET...] [--seconds N]     (every target, and 600 s each, by default)
set -euo pipefail
cd "$(dirname "$0")/.."

mapfile -t known < <(sed -n 's/^fuzz_target(\(\w*\).*/\1/p' tests/fuzz/CMakeLists.txt)
targets=()
seconds=600
while (($# > 0)); do
  if [[ $1 == --seconds && ${2:-} =~ ^[1-9][0-9]*$ ]]; then
    seconds=$2
    shift
  elif [[ " ${known[*]} " == *" $1 "* ]]; then
    targets+=("$1")
  else
    echo "$0: cannot use '$1': give --seconds N, or any of: ${known[*]}" >&2
    exit 2
  fi
  shift
done
((${#targets[@]} > 0)) || targets=("${known[@]}")

tools/install-packages.sh build fuzz
tools/build.sh build-fuzz -DCMAKE_CXX_COMPILER=clang++ -DGORGEOUS_FUZZ=ON \
  -DGORGEOUS_SANITIZE=address,undefined "${targets[@]/#/fuzz_}"

export UBSAN_OPTIONS=print_stacktrace=1
for target in "${targets[@]}"; do
  folder=build-fuzz/fuzz/$target
  mkdir -p "$folder/corpus"
  echo "== fuzz: $target, for $seconds s, logging to $folder/log"
  if ! GORGEOUS_FUZZ_CORPUS=$folder/corpus "build-fuzz/bin/fuzz_$target" "$folder/corpus" \
    -max_total_time="$seconds" -timeout=30 -malloc_limit_mb=256 -print_funcs=0 \
    -len_control=0 -artifact_prefix="$folder/" &>"$folder/log"; then
    grep --text --invert-match '^#[0-9]' "$folder/log" | tail -n 80 >&2
    exit 1
  fi
  grep --text -E '^#[0-9]+\s+DONE' "$folder/log"
done
