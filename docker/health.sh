#!/usr/bin/env bash
# Succeeds if the server in this container is ready. The image has no curl.
# Usage: gorgeous-health HTTP_PORT
set -euo pipefail
exec 3<>"/dev/tcp/127.0.0.1/${1:?name the HTTP port}"
printf 'GET /readyz HTTP/1.0\r\n\r\n' >&3
response=$(cat <&3)
echo "${response##*$'\n'}"
[[ $response == 'HTTP/1.1 200 '* ]]
