#!/usr/bin/env bash
# Builds, or tests, the concurrent code under ASan and UBSan, and under TSan.
# Usage: .ci/sanitizers.sh build|test
set -euo pipefail
cd "$(dirname "$0")/.."

asan_programs=(client_test cluster_test etcd_store_test gorgeous-simulation index_test node_test
  rpc_test segment_test store_test)
asan_scripts=(access_test full_disk_test http_test rest_bad_input_test rest_routes_test tls_test)
tsan_programs=(node_test rpc_test store_test)

# build FOLDER SANITIZERS TARGET...
build() {
  tools/build.sh "$1" "-DGORGEOUS_SANITIZE=$2" gorgeous_generated
  tools/build.sh "$1" gorgeous-coordinator gorgeous-shard "${@:3}"
}

# run_tests FOLDER LABELS
run_tests() {
  ctest --test-dir "$1" --label-regex "^(${2// /|})\$" --parallel "$(nproc)" \
    --output-on-failure --no-tests=error
}

case ${1:-} in
  build)
    build build-asan address,undefined gorgeous "${asan_programs[@]}"
    build build-tsan thread "${tsan_programs[@]}"
    ;;
  test)
    export UBSAN_OPTIONS=print_stacktrace=1
    export TSAN_OPTIONS="halt_on_error=1 suppressions='$PWD/.ci/tsan-suppressions'"
    run_tests build-asan "${asan_programs[*]} ${asan_scripts[*]}"
    run_tests build-tsan "${tsan_programs[*]}"
    tools/stress.sh --build build-tsan --faults 10 --kinds kill,pause --power-loss 0 --seed 1
    ;;
  *)
    echo "$0: say build or test" >&2
    exit 2
    ;;
esac
