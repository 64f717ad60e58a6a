#!/usr/bin/env bash
# Starts a server in a container, with random keys unless it has been given its own.
# Usage: gorgeous-start coordinator|shard [FLAG...]
set -euo pipefail
server=${1:?say coordinator or shard}
shift

# Uses a key file, making it if it is missing. If several containers start together, the first to
# link its file into place wins.
use_key() {
  local variable=$1 file=$2 file_variable=$1_FILE draft
  [[ -z ${!variable:-}${!file_variable:-} ]] || return 0
  if [[ ! -s $file ]]; then
    draft=$(mktemp "$file.XXXXXX")
    { od -An -N32 -tx1 /dev/urandom | tr -d ' \n' && echo; } >"$draft"
    sync "$draft"
    ln "$draft" "$file" 2>/dev/null || true
    rm "$draft"
  fi
  export "$file_variable=$file"
}

export GORGEOUS_HOST=${GORGEOUS_HOST:-0.0.0.0}
use_key GORGEOUS_CLUSTER_SECRET /keys/cluster.key
use_key GORGEOUS_READ_KEY /keys/read.key
if [[ $server == coordinator ]]; then
  use_key GORGEOUS_ADMIN_KEY /admin/admin.key  # In a volume that nodes do not mount.
else
  # Advertise an IP address. A stopped container's name is slow to look up, and a container of a
  # scaled service does not know its own name.
  export GORGEOUS_ADVERTISE=${GORGEOUS_ADVERTISE:-$(hostname -i | grep -oE -m1 '([0-9]+\.){3}[0-9]+' | head -n 1)}
fi
exec "gorgeous-$server" "$@"
