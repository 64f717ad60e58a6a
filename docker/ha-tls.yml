# Adds TLS to ha.yml, on every link but etcd's. $GORGEOUS_TLS_FOLDER is as for tls.yml.
x-tls: &tls
  extends: {file: tls.yml, service: coordinator}

services:
  coordinator-0: *tls
  coordinator-1: *tls
  node-0: *tls
  node-1: *tls
  node-2: *tls
