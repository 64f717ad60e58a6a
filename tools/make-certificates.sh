#!/usr/bin/env bash
# Makes a private authority in FOLDER (ca.pem, ca.key) unless it has one, and signs a year's
# certificate for the names (server.pem, server.key).
# Usage: tools/make-certificates.sh FOLDER NAME_OR_ADDRESS...
set -euo pipefail
: "${2:?give a folder and at least one name}"
mkdir -p "$1"
cd "$1"
shift

names=
for name in "$@"; do
  if [[ $name =~ ^[0-9.]+$ || $name == *:* ]]; then names+=,IP:$name; else names+=,DNS:$name; fi
done

make() { openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc "$@"; }
[[ -f ca.pem ]] || make -subj '/CN=Gorgeous authority' -days 3650 -keyout ca.key -out ca.pem \
  -addext keyUsage=critical,keyCertSign
make -subj '/CN=Gorgeous server' -days 365 -keyout server.key -out server.pem -CA ca.pem \
  -CAkey ca.key -addext "subjectAltName=${names#,}" -addext basicConstraints=CA:FALSE \
  -addext extendedKeyUsage=serverAuth
