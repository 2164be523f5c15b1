# `make up` writes the secrets to .env and starts this. docs/deploy.md lists the settings.
# tests/integration runs these same commands, variables and health checks where there is no container engine.

x-service: &service
  restart: unless-stopped # Redis exits when its disk is full
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-densecell: &densecell
  <<: *service
  init: true
  build:
    context: .
    target: controller
    args:
      BASE_IMAGE: ${DENSECELL_BASE_IMAGE:-python:3.11-slim-bookworm}

x-timing: &timing
  interval: 10s
  timeout: 8s
  start_period: 180s # long enough to replay a large store, or to compile the solvers

services:
  redis:
    <<: *service
    image: ${DENSECELL_REDIS_IMAGE:-redis:7.4-alpine}
    user: redis
    working_dir: /data
    # The settings go in on standard input, which keeps the password off every command line.
    command:
      - sh
      - -c
      - |
        exec redis-server - <<END
        requirepass "$$REDISCLI_AUTH"
        appendonly yes
        appendfsync always
        maxmemory-policy noeviction
        save ""
        END
    environment:
      REDISCLI_AUTH: ${DENSECELL_REDIS_PASSWORD:?run make up to create the secrets}
    healthcheck:
      <<: *timing
      test: [CMD-SHELL, redis-cli ping | grep -qx PONG] # redis-cli exits 0 even while the server is loading
    volumes: ["store:/data"]
    networks: [store]
    stop_grace_period: 30s

  api:
    <<: *densecell
    command: [serve, --no-worker]
    environment:
      DENSECELL_HOST: 0.0.0.0
      DENSECELL_PORT: "8000"
      DENSECELL_REDIS_URL: &redis-url redis://:${DENSECELL_REDIS_PASSWORD:?run make up to create the secrets}@redis:6379
      DENSECELL_OPERATOR_TOKEN: &token ${DENSECELL_OPERATOR_TOKEN:?run make up to create the secrets}
    healthcheck:
      <<: *timing
      test: [CMD, densecell-health, api]
    depends_on:
      redis: {condition: service_healthy}
    ports: ["127.0.0.1:${DENSECELL_PORT:-8000}:8000"]
    # Docker fills a new volume from the first container that mounts it, and fails if two workers do that at once.
    volumes: ["kernels:/var/cache/densecell"]
    networks: [default, store]
    stop_grace_period: 20s # it drains for up to 15 s

  worker:
    <<: *densecell
    command: [worker]
    environment:
      DENSECELL_REDIS_URL: *redis-url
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
