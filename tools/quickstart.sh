#!/usr/bin/env bash
# Installs what is missing, builds into build/, starts a cluster of three nodes, imports
# Fashion-MNIST, measures its searches, and stops the cluster.
set -euo pipefail
cd "$(dirname "$0")/.."

gorgeous=build/bin/gorgeous
data=build/quickstart
images=/usr/share/datasets/fashion-mnist/train-images-idx3-ubyte.gz
queries=/usr/share/datasets/fashion-mnist/t10k-images-idx3-ubyte.gz

step() { printf '\n== %s\n' "$1"; }

show_and_run() {
  echo "\$ $*"
  "$@"
}

stop_cluster() {
  if [[ -d $data/coordinator ]]; then "$gorgeous" down --data "$data"; fi
}

step "Building (the first time takes several minutes)"
tools/install-packages.sh build quickstart
options=()
# The tests need more packages. A folder that is already set up for them stays so.
[[ -f build/CMakeCache.txt ]] || options=(-DGORGEOUS_TESTS=OFF)
tools/build.sh build "${options[@]}" gorgeous gorgeous-coordinator gorgeous-shard

step "Starting a coordinator and three nodes"
stop_cluster
rm -rf "$data"
trap stop_cluster EXIT
trap 'exit 1' HUP INT TERM
show_and_run "$gorgeous" up --data "$data" --nodes 3 --port 0 --detach
GORGEOUS_COORDINATOR=$(<"$data/coordinator/address")
export GORGEOUS_COORDINATOR

step "Importing 60,000 images of 784 pixels, with 20% of their size as memory"
show_and_run "$gorgeous" import fashion "$images" --memory 20%

step "Finding the 5 images nearest to a new one"
show_and_run "$gorgeous" search fashion --queries "$queries" --limit 1 --k 5

step "Measuring recall against exact search, queries a second, and 4 KiB pages read a query"
show_and_run "$gorgeous" bench fashion --queries "$queries" --limit 1000 --recall 0.95,0.99

step "Stopping the cluster"
trap - EXIT
stop_cluster

cat <<END

To go on with this cluster, from $PWD:
  $gorgeous up --data $data --port 9470 --detach
  $gorgeous describe fashion
  $gorgeous search fashion --queries $queries --limit 3
  $gorgeous import mine YOUR_VECTORS.npy --metric cosine
  $gorgeous down --data $data
  $gorgeous --help
END
