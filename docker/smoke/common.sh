# shellcheck shell=bash
# What the parts of the smoke test share. Each runs in docker/, on the images that smoke-test.sh
# has built, as a compose project of its own that is removed when it exits.

project=gorgeous-smoke-$$
fashion=/usr/share/datasets/fashion-mnist
queries=$fashion/t10k-images-idx3-ubyte.gz
scratch=$(mktemp -d)
files=()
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

clean_up() {
  if (($? != 0)); then compose logs --tail 30 >&2 || true; fi
  compose down --volumes --remove-orphans --timeout 2 >/dev/null 2>&1 || true
  rm -rf "$scratch"
}
trap clean_up EXIT
trap 'exit 1' HUP INT TERM

# expect WHAT PYTHON_EXPRESSION: the expression must hold of the JSON on stdin, which it calls j.
expect() { python3 -c "import json, sys; j = json.load(sys.stdin); sys.exit(0 if ($2) else j)" || fail "$1"; }

await_healthy() {
  local deadline=$((SECONDS + 180))
  until [[ $(containers_of | xargs docker inspect --format '{{.State.Health.Status}}' | sort -u) == healthy ]]; do
    ((SECONDS < deadline)) || fail "not all became healthy: $(containers_of |
      xargs docker inspect --format '{{.Name}} {{.State.Health.Status}} {{range .State.Health.Log}}{{.Output}}{{end}}')"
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
