#!/usr/bin/env bash
# Installs the Debian packages that are missing, through sudo unless run as root.
# Usage: tools/install-packages.sh [build] [test] [lint] [fuzz] [package] [docker] [quickstart]
#                                  [benchmark]
set -euo pipefail

# Debian 12's default Boost is too old, and later releases have no package for 1.81.
boost=libboost-dev
if grep -qsx 'VERSION_CODENAME=bookworm' /etc/os-release; then boost=libboost1.81-dev; fi

packages=()
for group in "${@:-build}"; do
  case $group in
    build)
      packages+=(g++ cmake ninja-build pkg-config "$boost" libthrift-dev thrift-compiler
        librocksdb-dev liburing-dev libgoogle-glog-dev libgflags-dev libfmt-dev libxxhash-dev
        nlohmann-json3-dev zlib1g-dev libeigen3-dev libhwy-dev libssl-dev prometheus-cpp-dev
        libhdf5-dev libzstd-dev)
      ;;
    test)
      packages+=(libgtest-dev libgmock-dev libbenchmark-dev python3-venv python3-thrift python3-six
        git qemu-user wordnet-base chromium fonts-dejavu-core openssl etcd-server iproute2 curl)
      ;;
    lint) packages+=(clang-format clang-tidy git python3-venv shellcheck) ;;
    fuzz) packages+=(clang libclang-rt-dev llvm libgtest-dev libgmock-dev libbenchmark-dev) ;;
    package) packages+=(dpkg-dev file) ;;
    docker) packages+=(curl debootstrap python3 dataset-fashion-mnist openssl) ;;
    quickstart) packages+=(dataset-fashion-mnist) ;;
    benchmark)
      packages+=(python3-venv dataset-fashion-mnist wordnet-base dict-gcide mate-backgrounds
        plasma-workspace-wallpapers)
      ;;
    *)
      echo "$0: unknown group '$group': see its usage line" >&2
      exit 2
      ;;
  esac
done

if ! command -v dpkg-query >/dev/null; then
  echo "This system is not Debian; going on as if it had the like of: ${packages[*]}" >&2
  exit 0
fi

installed=$(dpkg-query --show --showformat='${db:Status-Status} ${Package}\n')
missing=()
for package in $(printf '%s\n' "${packages[@]}" | sort -u); do
  grep -qxF "installed $package" <<<"$installed" || missing+=("$package")
done
((${#missing[@]} > 0)) || exit 0

as_root=(env DEBIAN_FRONTEND=noninteractive)
if ((EUID != 0)); then
  if ! command -v sudo >/dev/null; then
    echo "Packages are missing, and there is no sudo. As root, run:" >&2
    echo "  apt-get update && apt-get install ${missing[*]}" >&2
    exit 1
  fi
  as_root=(sudo "${as_root[@]}")
fi

# Tests start their own etcd. The package would start one too, and again at each boot.
stop_etcd_service() {
  if [[ -d /run/systemd/system ]]; then
    "${as_root[@]}" systemctl disable --now etcd.service
  else
    "${as_root[@]}" invoke-rc.d etcd stop || true
    "${as_root[@]}" update-rc.d etcd disable
  fi
}

echo "Installing ${missing[*]}" >&2
# One broken source fails the update, though the others may have all that is needed.
"${as_root[@]}" apt-get update -qq || echo "apt-get update failed; trying to install anyway" >&2
"${as_root[@]}" apt-get install -qq --yes --no-install-recommends -o DPkg::Lock::Timeout=300 \
  "${missing[@]}"
if [[ " ${missing[*]} " == *" etcd-server "* ]]; then stop_etcd_service; fi
