# A coordinator and three shard nodes. See docs/deployment.md.
x-server: &server
  image: ${GORGEOUS_IMAGE:-gorgeous}
  build:
    context: ..
    dockerfile: docker/Dockerfile
  restart: unless-stopped
  stop_grace_period: 30s
  read_only: true
  cap_drop: [ALL]
  security_opt:
    - no-new-privileges
    - seccomp=${GORGEOUS_SECCOMP:-seccomp.json}

x-node: &node
  <<: *server
  # With --share-data, the containers of a scaled service each take a folder in its volume.
  command: [gorgeous-start, shard, --coordinator=coordinator, --share-data]
  healthcheck:
    test: [CMD, gorgeous-health, "9481"]
    interval: 5s
    start_period: 5m

services:
  coordinator:
    <<: *server
    command: [gorgeous-start, coordinator]
    environment:
      GORGEOUS_API_KEY_FILE: /admin/admin.key  # For the gorgeous command in this container.
    ports:
      - 127.0.0.1:${GORGEOUS_THRIFT_PORT:-9470}:9470
      - 127.0.0.1:${GORGEOUS_HTTP_PORT:-9471}:9471
    volumes: ["coordinator:/var/lib/gorgeous", "keys:/keys", "admin:/admin"]
    healthcheck:
      test: [CMD, gorgeous-health, "9471"]
      interval: 5s
      start_period: 5m

  node-0:
    <<: *node
    volumes: ["node-0:/var/lib/gorgeous", "keys:/keys"]
  node-1:
    <<: *node
    volumes: ["node-1:/var/lib/gorgeous", "keys:/keys"]
  node-2:
    <<: *node
    volumes: ["node-2:/var/lib/gorgeous", "keys:/keys"]

volumes:
  keys:
  admin:
  coordinator:
  node-0:
  node-1:
  node-2:
