#!/usr/bin/env bash
# Installs what is missing, builds everything into build/, and runs the tests.
# Usage: tools/test.sh [-DOPTION=VALUE...]
set -euo pipefail
cd "$(dirname "$0")/.."

tools/install-packages.sh build test
tools/build.sh build -DGORGEOUS_TESTS=ON "$@"
ctest --test-dir build --parallel "$(nproc)" --output-on-failure --no-tests=error
