#!/usr/bin/env bash
# Builds the image, and puts its package and the compose cluster through an operator's day. It
# uses names and ports of its own, and removes all that it made but a stand-in base image.
# Usage: docker/smoke-test.sh [--reuse-build]     (packages build/ instead of compiling in Docker)
set -euo pipefail
cd "$(dirname "$0")"

project=gorgeous-smoke-$$
export GORGEOUS_IMAGE=$project GORGEOUS_THRIFT_PORT=0 GORGEOUS_HTTP_PORT=0
base=debian:bookworm-slim
stand_in=gorgeous-stand-in:bookworm
fashion=/usr/share/datasets/fashion-mnist
images=$fashion/train-images-idx3-ubyte.gz
queries=$fashion/t10k-images-idx3-ubyte.gz
scratch=$(mktemp -d)
files=(-f docker-compose.yml -f "$scratch/limits.yml")
compose_program=(docker-compose)
if docker compose version >/dev/null 2>&1; then compose_program=(docker compose); fi

step() { printf '\n== %s (at %d s)\n' "$1" "$SECONDS"; }
fail() {
  echo "FAILED: $1" >&2
  exit 1
}
compose() { "${compose_program[@]}" -p "$project" "${files[@]}" "$@"; }
containers_of() {
  docker ps -aq --filter "label=com.docker.compose.project=$project" \
    --filter "label=com.docker.compose.service${1:+=$1}"
}
inside() { docker exec "$(containers_of "$1")" "${@:2}"; }
gorgeous() { inside coordinator gorgeous "$@"; }

clean_up() {
  if (($? != 0)); then compose logs --tail 30 >&2 || true; fi
  compose down --volumes --remove-orphans --timeout 2 >/dev/null 2>&1 || true
  docker rmi "$project" >/dev/null 2>&1 || true
  docker image prune --force --filter "label=gorgeous.build=$project" >/dev/null || true
  rm -rf "$scratch"
}

# expect WHAT PYTHON_EXPRESSION: the expression must hold of the JSON on stdin, which it calls j.
expect() { python3 -c "import json, sys; j = json.load(sys.stdin); sys.exit(0 if ($2) else j)" || fail "$1"; }

await_healthy() {
  local deadline=$((SECONDS + 180))
  until [[ $(containers_of | xargs docker inspect --format '{{.State.Health.Status}}' | sort -u) == healthy ]]; do
    ((SECONDS < deadline)) || fail "the containers did not become healthy"
    sleep 1
  done
}

# bench finds the true neighbours by exact search.
check_recall() {
  local figures
  figures=$(gorgeous bench fashion --queries "$queries" --limit 200 --recall 0.95 --seconds 0 --json)
  echo "$figures"
  expect "recall is below 0.95" 'j["recall"] >= 0.95' <<<"$figures"
}

# check_nodes COUNT READ_METHOD
check_nodes() {
  gorgeous status --json | expect "there are not $1 nodes on $2" \
    "[(n['live'], n['read_method']) for n in j['nodes']] == [(True, '$2')] * $1"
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

build_image() {
  local context=..
  if [[ ${1:-} == --reuse-build ]]; then
    ../tools/package.sh
    context=$scratch/context
    mkdir "$context"
    cp -r ../docker ../build/gorgeous_*.deb "$context"
  fi
  docker build --force-rm --build-arg "BASE=$base" --build-arg "BUILD_LABEL=$project" \
    -f "$context/docker/Dockerfile" -t "$project" "$context" >"$scratch/build.log" 2>&1 ||
    fail "docker build: $(tail -n 40 "$scratch/build.log")"
}

[[ ${1:---reuse-build} == --reuse-build ]] || fail "unknown argument $1"
cat >"$scratch/limits.yml" <<END
services:
  coordinator: {volumes: ["$fashion:$fashion:ro"]}
  node-0: {mem_limit: 1g, cpus: 1}
END
trap clean_up EXIT
trap 'exit 1' HUP INT TERM

step "Building the image"
../tools/install-packages.sh docker
find_base_image
build_image "$@"

step "The package alone, started as its systemd units start it"
docker run --rm --interactive --network none --env GORGEOUS_DATA= --volume "$fashion:$fashion:ro" \
  "$project" bash -es <<END | expect "the package found a wrong neighbour" 'j["hits"][0] == {"id": 0, "distance": 0}'
test -f /usr/share/bash-completion/completions/gorgeous
for unit in /lib/systemd/system/gorgeous-*.service; do \$(sed -n 's/^ExecStart=//p' \$unit) & done
timeout 60 bash -c 'until gorgeous-health 9471; do sleep 0.2; done' >/dev/null 2>&1
gorgeous import fashion $queries >&2
gorgeous search fashion --queries $queries --limit 1 --json
END

step "Starting the cluster, nodes first"
compose up -d node-0 node-1 node-2
compose up -d
await_healthy
check_nodes 3 io_uring
[[ $(inside node-0 id -u) != 0 ]] || fail "a node runs as root"
docker logs "$(containers_of node-0)" 2>&1 | grep 'with 1 threads and 512.0 MiB for builds' ||
  fail "node-0 did not size itself by its container's limits"

step "Importing, searching and rebuilding"
gorgeous import fashion "$images" --memory 20%
check_recall
gorgeous rebuild fashion --shard 0
check_recall

step "The published port, with and without the key"
published=$(docker port "$(containers_of coordinator)" 9471)
[[ $published == 127.0.0.1:* ]] || fail "HTTP is published on $published"
ask() { curl --silent --max-time 30 --noproxy '*' "$@" "http://$published/v1/overview"; }
ask | expect "the cluster answered without a key" 'j["error"]["code"] == "unauthenticated"'
ask --oauth2-bearer "$(inside coordinator cat /keys/read.key)" |
  expect "the overview is wrong" 'j["collections"][0]["points"] == 60000'

step "Killing every container, and making new ones on the same volumes, with a fourth node"
compose kill
compose rm --force
compose up -d --scale node-2=2
await_healthy
check_nodes 4 io_uring
check_recall

step "Stopping: every server drains and exits 0"
compose stop
[[ $(containers_of | xargs docker inspect --format '{{.State.ExitCode}}' | sort -u) == 0 ]] ||
  fail "a server did not exit 0"
compose down

step "Once more, with io_uring denied and with TLS"
export GORGEOUS_SECCOMP=$scratch/denied.json GORGEOUS_TLS_FOLDER=$scratch/tls
sed 's/, "io_uring_setup"//' seccomp.json >"$GORGEOUS_SECCOMP"
../tools/make-certificates.sh "$GORGEOUS_TLS_FOLDER" gorgeous 2>/dev/null
chmod -R a+rX "$GORGEOUS_TLS_FOLDER"
files+=(-f tls.yml)
compose up -d --scale node-2=2
await_healthy
check_nodes 4 pread
check_recall
if gorgeous list --tls=false; then fail "the cluster answered without TLS"; fi

step "Passed"
