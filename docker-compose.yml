# `make up` writes the secrets to .env and starts this. docs/deploy.md lists the settings.
# tests/integration runs these same commands, variables and health checks where there is no container engine.

x-service: &service
  restart: unless-stopped # Redis exits when its disk is full
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-densecell: &densecell
  <<: *service
  image: ${DENSECELL_IMAGE:-densecell}
  entrypoint: [densecell-launch]

x-timing: &timing
  interval: 5s
  timeout: 8s
  start_period: 180s # long enough to replay a large store, or to compile the solvers

services:
  redis:
    <<: *service
    image: ${COMPOSE_PROJECT_NAME:-densecell}-store
    build:
      context: deploy/store
      args:
        REDIS_IMAGE: ${DENSECELL_REDIS_IMAGE:-redis:7.4-alpine}
    user: redis
    working_dir: /data
    entrypoint: [densecell-store]
    command: [run]
    environment:
      REDISCLI_AUTH: ${DENSECELL_REDIS_PASSWORD:?run make up to create the secrets}
    healthcheck:
      <<: *timing
      test: [CMD, densecell-store, health]
    volumes: ["store:/data"]
    networks: [store]
    stop_grace_period: 30s

  api:
    <<: *densecell
    build:
      context: .
      target: controller
      args:
        BASE_IMAGE: ${DENSECELL_BASE_IMAGE:-python:3.11-slim-bookworm}
    command: [serve, --no-worker]
    environment:
      DENSECELL_HOST: 0.0.0.0
      DENSECELL_PORT: "8000"
      DENSECELL_REDIS_URL: &redis-url redis://:${DENSECELL_REDIS_PASSWORD:?run make up to create the secrets}@redis:6379
      DENSECELL_OPERATOR_TOKEN: &token ${DENSECELL_OPERATOR_TOKEN:?run make up to create the secrets}
      STACK_IMAGE: ${DENSECELL_IMAGE:-densecell}
      STACK_BIND: ${DENSECELL_BIND:-127.0.0.1}
      STACK_ALLOW_PLAIN_HTTP: ${DENSECELL_ALLOW_PLAIN_HTTP:-}
      STACK_TLS_CERT: &cert ${DENSECELL_TLS_CERT:-}
      STACK_TLS_KEY: ${DENSECELL_TLS_KEY:-}
    healthcheck:
      <<: *timing
      test: [CMD, densecell-health, api]
    depends_on:
      redis: {condition: service_healthy}
    ports: ["${DENSECELL_BIND:-127.0.0.1}:${DENSECELL_PORT:-8000}:8000"]
    # Docker fills a new volume from the first container that mounts it, and fails if two workers do that at once.
    volumes: ["kernels:/var/cache/densecell", "tls:/tls"]
    networks: [default, store]
    stop_grace_period: 20s # it drains for up to 15 s

  worker:
    <<: *densecell
    command: [worker]
    environment:
      DENSECELL_REDIS_URL: *redis-url
      DENSECELL_ALIVE_FILE: /tmp/alive
    healthcheck:
      <<: *timing
      test: [CMD, densecell-health, worker]
    depends_on:
      redis: {condition: service_healthy}
      api: {condition: service_started} # for the volume
    deploy:
      replicas: ${DENSECELL_WORKERS:-2}
    volumes: ["kernels:/var/cache/densecell"]
    networks: [store]
    stop_grace_period: 70s # it finishes the solve in hand, which may take 60 s

  fleet:
    <<: *densecell
    command: [emulate, --replace] # so that a change of DENSECELL_CELLS takes effect
    environment:
      DENSECELL_URL: http://api:8000
      DENSECELL_OPERATOR_TOKEN: *token
      STACK_TLS_CERT: *cert
      DENSECELL_NETWORK: emulated-fleet
      DENSECELL_CELLS: ${DENSECELL_CELLS:-50}
    healthcheck:
      <<: *timing
      test: [CMD, densecell-health, fleet]
    depends_on:
      api: {condition: service_healthy}
      worker: {condition: service_healthy}
    deploy:
      replicas: ${DENSECELL_FLEET:-1}

networks:
  default: {}
  store:
    internal: true

volumes:
  store:
  kernels:
  tls:
