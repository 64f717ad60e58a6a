#!/usr/bin/env bash
# Succeeds if the server in this container is ready, or answers PATH. The image has no curl.
# Usage: gorgeous-health HTTP_PORT [PATH]
set -euo pipefail
exec 3<>"/dev/tcp/127.0.0.1/${1:?name the HTTP port}"
printf 'GET %s HTTP/1.0\r\n\r\n' "${2:-/readyz}" >&3
response=$(cat <&3)
echo "${response##*$'\n'}"
[[ $response == HTTP/1.[01]' 200 '* ]]
