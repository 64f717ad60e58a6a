#!/usr/bin/env bash
# Builds the images, and tries the package and both compose files on them. It uses names and ports
# of its own, and removes all that it made but a stand-in base image.
# Usage: docker/smoke-test.sh [--reuse-build]     (packages build/ instead of compiling in Docker)
set -euo pipefail
cd "$(dirname "$0")"

export GORGEOUS_IMAGE=gorgeous-smoke-$$ GORGEOUS_ETCD_IMAGE=gorgeous-smoke-etcd-$$
export GORGEOUS_THRIFT_PORT=0 GORGEOUS_HTTP_PORT=0 GORGEOUS_THRIFT_PORT_1=0 GORGEOUS_HTTP_PORT_1=0
base=debian:bookworm-slim
stand_in=gorgeous-stand-in:bookworm
scratch=$(mktemp -d)

fail() {
  echo "FAILED: $1" >&2
  exit 1
}

clean_up() {
  docker rmi "$GORGEOUS_IMAGE" "$GORGEOUS_ETCD_IMAGE" >/dev/null 2>&1 || true
  docker image prune --force --filter "label=gorgeous.build=$GORGEOUS_IMAGE" >/dev/null || true
  rm -rf "$scratch"
}

find_base_image() {
  if docker image inspect "$base" >/dev/null 2>&1; then return; fi
  if ! docker image inspect "$stand_in" >/dev/null 2>&1; then
    if timeout 120 docker pull --quiet "$base"; then return; fi
    echo "$base cannot be pulled: making a stand-in with debootstrap"
    local mirror as_root=()
    ((EUID == 0)) || as_root=(sudo)
    mirror=$(apt-get indextargets --format "\$(REPO_URI)" 'Label: Debian' | head -n 1)
    "${as_root[@]}" debootstrap --variant=minbase bookworm "$scratch/root" ${mirror:+"$mirror"} >/dev/null
    "${as_root[@]}" tar -C "$scratch/root" --exclude='./var/cache/apt/archives/*.deb' -c . |
      docker import - "$stand_in"
    "${as_root[@]}" rm -rf --one-file-system "$scratch/root"
  fi
  base=$stand_in
}

# build_image CONTEXT TAG [FLAG...]
build_image() {
  docker build --force-rm --build-arg "BASE=$base" --build-arg "BUILD_LABEL=$GORGEOUS_IMAGE" \
    -f "$1/docker/Dockerfile" -t "${@:2}" "$1" >"$scratch/build.log" 2>&1 ||
    fail "docker build: $(tail -n 40 "$scratch/build.log")"
}

[[ ${1:---reuse-build} == --reuse-build ]] || fail "unknown argument $1"
trap clean_up EXIT
trap 'exit 1' HUP INT TERM

echo "== Building the images"
../tools/install-packages.sh docker
find_base_image
context=..
if (($# > 0)); then
  ../tools/package.sh
  context=$scratch/context
  mkdir "$context"
  cp -r ../docker ../build/gorgeous_*.deb "$context"
fi
build_image "$context" "$GORGEOUS_ETCD_IMAGE" --target etcd
build_image "$context" "$GORGEOUS_IMAGE"

smoke/single.sh
smoke/ha.sh
printf '\n== Passed, in %d s\n' "$SECONDS"
