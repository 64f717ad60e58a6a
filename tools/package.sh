#!/usr/bin/env bash
# Installs what is missing, builds the programs into build/, and makes build/gorgeous_*.deb.
set -euo pipefail
cd "$(dirname "$0")/.."

tools/install-packages.sh build package
options=()
[[ -f build/CMakeCache.txt ]] || options=(-DGORGEOUS_TESTS=OFF)
tools/build.sh build "${options[@]}" gorgeous gorgeous-coordinator gorgeous-shard
rm -f build/gorgeous_*.deb
cd build
cpack -G DEB
