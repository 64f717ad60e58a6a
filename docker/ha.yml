# Three etcd members, two coordinators and three shard nodes. See docs/deployment.md.
x-confined: &confined
  restart: unless-stopped
  stop_grace_period: 30s
  read_only: true
  cap_drop: [ALL]
  security_opt:
    - no-new-privileges
    - seccomp=${GORGEOUS_SECCOMP:-seccomp.json}

x-etcd: &etcd
  <<: *confined
  image: ${GORGEOUS_ETCD_IMAGE:-gorgeous-etcd}
  build:
    context: ..
    dockerfile: docker/Dockerfile
    target: etcd
  environment:
    ETCD_LISTEN_CLIENT_URLS: http://0.0.0.0:2379
    ETCD_LISTEN_PEER_URLS: http://0.0.0.0:2380
    ETCD_INITIAL_CLUSTER: etcd-0=http://etcd-0:2380,etcd-1=http://etcd-1:2380,etcd-2=http://etcd-2:2380
    # Without it etcd keeps every old value, until it is full and refuses writes.
    ETCD_AUTO_COMPACTION_RETENTION: 1h
    ETCD_LOGGER: zap
  networks: [catalog]
  healthcheck:
    test: [CMD, gorgeous-health, "2379", /health]
    interval: 5s
    start_period: 1m

x-server: &server
  <<: *confined
  image: ${GORGEOUS_IMAGE:-gorgeous}
  build:
    context: ..
    dockerfile: docker/Dockerfile

x-coordinator: &coordinator
  <<: *server
  environment:
    GORGEOUS_ETCD: etcd-0:2379,etcd-1:2379,etcd-2:2379
    # For the gorgeous command in these containers.
    GORGEOUS_API_KEY_FILE: /admin/admin.key
    GORGEOUS_COORDINATOR: coordinator-0:9470,coordinator-1:9470
  networks: [default, catalog]
  healthcheck:
    test: [CMD, gorgeous-health, "9471", /healthz]  # A standby is healthy, but not ready.
    interval: 5s
    start_period: 5m

x-node: &node
  <<: *server
  command: [gorgeous-start, shard, "--coordinator=coordinator-0:9470,coordinator-1:9470", --share-data]
  healthcheck:
    test: [CMD, gorgeous-health, "9481"]
    interval: 5s
    start_period: 5m

services:
  etcd-0:
    <<: *etcd
    command: etcd --name=etcd-0 --advertise-client-urls=http://etcd-0:2379 --initial-advertise-peer-urls=http://etcd-0:2380
    volumes: ["etcd-0:/var/lib/etcd"]
  etcd-1:
    <<: *etcd
    command: etcd --name=etcd-1 --advertise-client-urls=http://etcd-1:2379 --initial-advertise-peer-urls=http://etcd-1:2380
    volumes: ["etcd-1:/var/lib/etcd"]
  etcd-2:
    <<: *etcd
    command: etcd --name=etcd-2 --advertise-client-urls=http://etcd-2:2379 --initial-advertise-peer-urls=http://etcd-2:2380
    volumes: ["etcd-2:/var/lib/etcd"]

  coordinator-0:
    <<: *coordinator
    command: [gorgeous-start, coordinator, --advertise=coordinator-0]
    ports:
      - 127.0.0.1:${GORGEOUS_THRIFT_PORT:-9470}:9470
      - 127.0.0.1:${GORGEOUS_HTTP_PORT:-9471}:9471
    volumes: ["coordinator-0:/var/lib/gorgeous", "keys:/keys", "admin:/admin"]
  coordinator-1:
    <<: *coordinator
    command: [gorgeous-start, coordinator, --advertise=coordinator-1]
    ports:
      - 127.0.0.1:${GORGEOUS_THRIFT_PORT_1:-9472}:9470
      - 127.0.0.1:${GORGEOUS_HTTP_PORT_1:-9473}:9471
    volumes: ["coordinator-1:/var/lib/gorgeous", "keys:/keys", "admin:/admin"]

  node-0:
    <<: *node
    volumes: ["node-0:/var/lib/gorgeous", "keys:/keys"]
  node-1:
    <<: *node
    volumes: ["node-1:/var/lib/gorgeous", "keys:/keys"]
  node-2:
    <<: *node
    volumes: ["node-2:/var/lib/gorgeous", "keys:/keys"]

networks:
  # etcd asks for no key, so only the coordinators may reach it.
  catalog:
    internal: true

volumes:
  keys:
  admin:
  etcd-0:
  etcd-1:
  etcd-2:
  coordinator-0:
  coordinator-1:
  node-0:
  node-1:
  node-2:
