#!/usr/bin/env bash
# Cuts a node and then the active coordinator of ha.yml off the network. smoke-test.sh runs it.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=docker/smoke/common.sh
source smoke/common.sh

imported=10000
batch=100
files=(-f ha.yml -f "$scratch/client.yml")
mkdir -m 755 "$scratch/points"
cat >"$scratch/client.yml" <<END
services:
  client:
    image: $GORGEOUS_IMAGE
    command: [sleep, infinity]
    stop_signal: SIGKILL
    environment: {GORGEOUS_API_KEY_FILE: /admin/admin.key, GORGEOUS_COORDINATOR: "coordinator-0:9470,coordinator-1:9470"}
    volumes: ["admin:/admin:ro", "$fashion:$fashion:ro", "$scratch/points:/points:ro"]
    healthcheck: {test: [CMD, gorgeous, list], interval: 2s, start_period: 5m}
END

gorgeous() { inside client gorgeous "$@"; }

# eventually SECONDS COMMAND...
eventually() {
  local deadline=$((SECONDS + $1))
  until ("${@:2}") >"$scratch/last" 2>&1; do
    ((SECONDS < deadline)) || fail "after $1 s, ${*:2} still gives: $(cat "$scratch/last")"
    sleep 0.5
  done
}

# cut_off SERVICE NETWORK...
cut_off() {
  for network in "${@:2}"; do docker network disconnect "${project}_$network" "$(containers_of "$1")"; done
}
reconnect() {
  for network in "${@:2}"; do docker network connect --alias "$1" "${project}_$network" "$(containers_of "$1")"; done
}

# write ROUND: adds a batch of points, and deletes half as many of the imported ones.
write() {
  python3 - "$1" "$batch" >"$scratch/points/$1.jsonl" <<'END'
import json, random, sys
round, batch = map(int, sys.argv[1:])
random.seed(round)
for id in range(round * 100_000, round * 100_000 + batch):
    print(json.dumps({"id": id, "vector": list(random.randbytes(784)), "payload": {"round": round}}))
END
  chmod a+r "$scratch/points/$1.jsonl"
  gorgeous upsert fashion "/points/$1.jsonl"
  seq $(($1 * batch)) 2 $((($1 + 1) * batch - 1)) | xargs docker exec "$(containers_of client)" gorgeous delete fashion
}

# check_points ROUNDS: all that was written is there, and nothing else.
check_points() {
  gorgeous count fashion | expect "the count is wrong" "j == $imported + $1 * $batch // 2"
  gorgeous count fashion --filter 'round >= 1' | expect "written points are lost" "j == $1 * $batch"
  check_recall
}

active_coordinator() {
  gorgeous status --json | python3 -c 'import json, sys
(active,) = (each["address"] for each in json.load(sys.stdin)["coordinators"] if each["active"])
print(active.partition(":")[0])'
}

# With &&, since set -e does not hold inside `eventually`.
check_whole() {
  check_nodes 3 io_uring &&
    gorgeous status --json | expect "there is not one active coordinator and one standby" \
      'j["catalog"] == "etcd" and sorted(c["active"] for c in j["coordinators"]) == [False, True]' &&
    gorgeous check
}

# check_taken_over DEPOSED: a search proves nothing, since a standby answers it too.
check_taken_over() {
  local active
  active=$(active_coordinator) && [[ $active != "$1" ]] && check_nodes 3 io_uring
}

step "Starting three etcd members, two coordinators and three nodes"
compose up -d
await_healthy
eventually 30 check_whole
[[ -z $(docker port "$(containers_of etcd-0)") ]] || fail "etcd is published"
[[ $(inside etcd-0 id -u) != 0 ]] || fail "etcd runs as root"

step "Importing with two replicas"
gorgeous import fashion "$queries" --replicas 2

step "Cutting a node off: no search or write fails"
cut_off node-1 default
check_recall
write 1
check_points 1
if gorgeous check; then fail "the check passed without a node"; fi
reconnect node-1 default
eventually 60 check_whole

step "Cutting the active coordinator off: the other takes over"
deposed=$(active_coordinator)
cut_off "$deposed" default catalog
eventually 60 check_taken_over "$deposed"
eventually 30 gorgeous search fashion --like 0
write 2
check_points 2

step "Reconnecting it: it stands by, and the replicas are equal"
reconnect "$deposed" default catalog
eventually 60 check_whole
check_points 2
