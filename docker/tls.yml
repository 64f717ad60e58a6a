# Adds TLS on every link to docker-compose.yml. $GORGEOUS_TLS_FOLDER holds ca.pem, and server.pem
# and server.key for the name "gorgeous", all readable by user 947.
x-tls: &tls
  environment:
    GORGEOUS_TLS_CERT: /tls/server.pem
    GORGEOUS_TLS_KEY: /tls/server.key
    GORGEOUS_TLS_CA: /tls/ca.pem
    GORGEOUS_TLS_NAME: gorgeous
  # The files are mounted one by one, to leave out the authority's private key.
  volumes:
    - ${GORGEOUS_TLS_FOLDER:?name the folder of certificates}/ca.pem:/tls/ca.pem:ro
    - ${GORGEOUS_TLS_FOLDER}/server.pem:/tls/server.pem:ro
    - ${GORGEOUS_TLS_FOLDER}/server.key:/tls/server.key:ro

services:
  coordinator: *tls
  node-0: *tls
  node-1: *tls
  node-2: *tls
