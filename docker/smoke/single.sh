#!/usr/bin/env bash
# Tries the package and docker-compose.yml as an operator would use them. smoke-test.sh runs it.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=docker/smoke/common.sh
source smoke/common.sh

images=$fashion/train-images-idx3-ubyte.gz
files=(-f docker-compose.yml -f "$scratch/limits.yml")
cat >"$scratch/limits.yml" <<END
services:
  coordinator: {volumes: ["$fashion:$fashion:ro"]}
  node-0: {mem_limit: 1g, cpus: 1}
END

gorgeous() { inside coordinator gorgeous "$@"; }

step "The package alone, started as its systemd units start it"
docker run --rm --interactive --network none --env GORGEOUS_DATA= --volume "$fashion:$fashion:ro" \
  "$GORGEOUS_IMAGE" bash -es <<END | expect "the package found a wrong neighbour" 'j["hits"][0] == {"id": 0, "distance": 0}'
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
