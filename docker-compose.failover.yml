# Adds a Redis replica, three Sentinels, and two API replicas behind a proxy. To use it, put this line in .env:
#   COMPOSE_FILE=docker-compose.yml:docker-compose.failover.yml

# Docker forgets the name of a container that is stopped or off its network, and would pass the look-up on to other
# servers. Sentinel waits for each look-up, and promotes nobody while it keeps stalling. With ndots set and no search
# domain, Docker says at once that there is no such name.
x-names: &names
  dns: [127.0.0.1]
  dns_opt: ["ndots:1"]
  dns_search: ["."]

x-service: &service
  <<: *names
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-timing: &timing
  interval: 5s
  timeout: 8s
  start_period: 180s

x-store-variables: &store-variables
  REDISCLI_AUTH: ${DENSECELL_REDIS_PASSWORD:?run make up to create the secrets}
  STACK_SENTINELS: sentinel-1 sentinel-2 sentinel-3

x-store: &store
  <<: *service
  image: ${COMPOSE_PROJECT_NAME:-densecell}-store
  user: redis
  working_dir: /data
  entrypoint: [densecell-store]
  networks: [store]

x-sentinel: &sentinel
  <<: *store
  command: [sentinel]
  healthcheck:
    <<: *timing
    test: [CMD-SHELL, "redis-cli -p 26379 sentinel ckquorum densecell | grep ^OK"]

x-redis-url: &redis-url
  DENSECELL_REDIS_URL: redis+sentinel://:${DENSECELL_REDIS_PASSWORD}@sentinel-1:26379,sentinel-2:26379,sentinel-3:26379/densecell?sentinel_password=${DENSECELL_REDIS_PASSWORD}

x-api: &api
  <<: *service
  image: ${DENSECELL_IMAGE:-densecell}
  entrypoint: [densecell-launch]
  command: [serve, --no-worker]
  environment:
    <<: *redis-url
    DENSECELL_OPERATOR_TOKEN: ${DENSECELL_OPERATOR_TOKEN:?run make up to create the secrets}
    STACK_BIND: ${DENSECELL_BIND:-127.0.0.1}
    STACK_ALLOW_PLAIN_HTTP: ${DENSECELL_ALLOW_PLAIN_HTTP:-}
    STACK_TLS_CERT: ${DENSECELL_TLS_CERT:-}
  healthcheck:
    <<: *timing
    test: [CMD, densecell-health, api]
  volumes: ["tls:/tls:ro"]
  networks: [default, store]
  stop_grace_period: 20s

services:
  redis:
    <<: *names
    environment: {<<: *store-variables, STACK_NAME: redis}
    depends_on: &sentinels [sentinel-1, sentinel-2, sentinel-3]

  redis-replica:
    <<: *store
    command: [run]
    environment: {<<: *store-variables, STACK_NAME: redis-replica}
    healthcheck:
      <<: *timing
      test: [CMD, densecell-store, health]
    depends_on: *sentinels
    volumes: ["store-replica:/data"]
    stop_grace_period: 30s

  sentinel-1:
    <<: *sentinel
    environment: {<<: *store-variables, STACK_NAME: sentinel-1}
    volumes: ["sentinel-1:/data"]

  sentinel-2:
    <<: *sentinel
    environment: {<<: *store-variables, STACK_NAME: sentinel-2}
    volumes: ["sentinel-2:/data"]

  sentinel-3:
    <<: *sentinel
    environment: {<<: *store-variables, STACK_NAME: sentinel-3}
    volumes: ["sentinel-3:/data"]

  # An overlay cannot take away a published port, so the replicas are services of their own.
  api:
    deploy: {replicas: 0}

  api-1: *api
  api-2: *api

  # It passes TCP through, so TLS still ends at the API. A replica that loses the store is dropped within seconds.
  # While none is ready, any that runs is used, so that metrics, reads and deletions get through to a full store.
  proxy:
    <<: *service
    image: ${DENSECELL_PROXY_IMAGE:-haproxy:3.0-alpine}
    user: haproxy
    entrypoint:
      - sh
      - -c
      - |
        cat >/tmp/haproxy.cfg <<END
        global
          fd-hard-limit 65536
        resolvers docker
          parse-resolv-conf
          hold valid 1s
        defaults
          balance leastconn
          timeout connect 1s
          timeout client 330s
          timeout server 330s
          timeout check 2s
          option redispatch 1
        listen api
          bind :8000
          use_backend running if { nbsrv(api) eq 0 }
          option httpchk GET /readyz
          default-server check inter 1s fall 3 rise 1 on-marked-down shutdown-sessions
          default-server resolvers docker init-addr libc,none $${STACK_TLS_CERT:+check-ssl verify none}
          server api-1 api-1:8000
          server api-2 api-2:8000
        backend running
          default-server check inter 1s fall 3 rise 1 on-marked-down shutdown-sessions
          default-server resolvers docker init-addr libc,none
          server api-1 api-1:8000
          server api-2 api-2:8000
        listen health
          mode http
          bind 127.0.0.1:8001
          timeout client 5s
          monitor-uri /
          monitor fail if { nbsrv(api) eq 0 }
        END
        exec haproxy -f /tmp/haproxy.cfg
    environment:
      STACK_TLS_CERT: ${DENSECELL_TLS_CERT:-}
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -Y, "off", -O, /dev/null, "http://127.0.0.1:8001/"]
    ports: ["${DENSECELL_BIND:-127.0.0.1}:${DENSECELL_PORT:-8000}:8000"]
    stop_signal: SIGTERM

  worker:
    <<: *names
    environment: *redis-url

  fleet:
    environment:
      DENSECELL_URL: http://proxy:8000

volumes:
  store-replica:
  sentinel-1:
  sentinel-2:
  sentinel-3:
