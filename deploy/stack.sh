#!/bin/sh
# stack.sh up|down|backup|restore: runs the compose stack from the project's folder, with Compose v1 or v2.
set -eu
PATIENCE_S=420 # for everything to be healthy; a first start on another CPU model compiles the solvers

say() { printf '%s\n' "$*"; } # some shells' echo would act on backslashes
fail() { say "$*" >&2 && exit 1; }
compose() { $COMPOSE "$@"; }
helper() { compose run --rm --no-deps -T "$@"; }
services() { say "$all_services" | grep -E "^($1)" || true; }
setting() { say "$config" | sed -n "s/^ *$1: *//p" | head -n 1 | tr -d "\"'"; }
prepared() { say "$preparation" | sed -n "s/^$1=//p"; }
inspect() { docker inspect --format "$@"; }

find_compose() {
  for candidate in "${COMPOSE:-docker compose}" "${COMPOSE:-docker-compose}"; do
    if $candidate version >/dev/null 2>&1; then
      COMPOSE=$candidate
      docker info >/dev/null 2>&1 || fail "The Docker engine does not answer. Is it running, and may you use it?"
      return
    fi
  done
  fail "This needs Docker Compose, as 'docker compose' or 'docker-compose'. make demo does not."
}

# Prints "SERVICE ID" for each of the stack's containers.
containers() {
  ids=$(compose ps --all --quiet)
  [ -z "$ids" ] || inspect '{{index .Config.Labels "com.docker.compose.oneoff"}}
    {{- " "}}{{index .Config.Labels "com.docker.compose.service"}} {{.Id}}' $ids | sed -n 's/^False //p'
}
ids_of() { say "$present" | awk -v wanted="^($1)" '$1 ~ wanted {print $2}'; }
stop() {
  ids=$(ids_of "$1")
  [ -z "$ids" ] || docker stop $ids >/dev/null
}
start() { compose up --detach --no-deps --no-build "$@"; }

# Everything that can fail for a reason in .env or in the source comes here, while a running stack still serves.
prepare() {
  sh deploy/make-secrets.sh
  config=$(compose config)
  all_services=$(compose config --services)
  image=$(setting STACK_IMAGE)
  if [ "$image" = densecell ]; then compose build redis api; else compose build redis; fi
  docker image inspect "$image" >/dev/null 2>&1 || docker pull "$image"
  preparation=$(helper api prepare </dev/null)
  tls=
  cert=$(prepared cert) key=$(prepared key)
  if [ -n "$cert" ]; then
    for file in "$cert" "${key:-$cert}"; do
      [ -f "$file" ] && [ -r "$file" ] || fail "Cannot read '$file', which .env names for TLS."
    done
    # Copied into a volume, since a key that only its owner may read would be closed to the container's user.
    tls=$({ cat -- "$cert" && echo && cat -- "${key:-/dev/null}"; } | helper api install-tls)
  fi
  present=$(containers)
}

report() {
  say "$1 is not healthy: $3" >&2
  docker logs --tail 15 "$2" >&2 || true
  exit 1
}

await_health() {
  present=$(containers)
  ids=$(ids_of "$1")
  restarts_before=$(inspect '{{.RestartCount}}' $ids | awk '{sum += $1} END {print sum}')
  deadline_s=$(($(date +%s) + PATIENCE_S))
  while :; do
    # A container counts as healthy through two failed checks, so its last one is looked at too.
    states=$(inspect '{{index .Config.Labels "com.docker.compose.service"}} {{.Id}} {{.RestartCount}} {{.State.Status}}
      {{- with index .State "Health"}}{{$last := ""}}{{range .Log}}{{$last = printf "%v %q" .ExitCode .Output}}{{end}}
      {{- " "}}{{.Status}} {{$last}}{{end}}' $ids)
    ailing=$(say "$states" | awk '$4 != "running" || (NF > 4 && ($5 != "healthy" || $6 != 0))' | sort -k 3,3nr)
    [ -n "$ailing" ] || return 0
    hopeless=$(say "$ailing" | awk '$4 ~ /exited|dead|paused|created/')
    for id in $(say "$ailing" | awk '/The store is stopped/ {print $2}'); do
      # That check may date from before a restart.
      if docker exec "$id" test -s stopped; then hopeless=$(say "$ailing" | grep "$id"); fi
    done
    restarts=$(say "$states" | awk '{sum += $3} END {print sum}')
    if [ -n "$hopeless" ] || [ $((restarts - restarts_before)) -ge 6 ] || [ "$(date +%s)" -gt $deadline_s ]; then
      say "${hopeless:-$ailing}" | { read -r service id _ state && report "$service" "$id" "$state"; }
      exit 1
    fi
    sleep 1
  done
}

# Cells need only the API and the store, so those two are replaced back to back, and nothing slow comes between.
bring_up() {
  old=$(ids_of api | head -n 1)
  if [ -n "$old" ]; then
    version=$(compose version --short | tr -d v)
    case $(inspect '{{.Image}} {{index .Config.Labels "com.docker.compose.version"}} {{.Config.Env}}' "$old") in
    "$(docker image inspect --format '{{.Id}}' "$image") ${version%%.*}."*"://:$(setting REDISCLI_AUTH)@"*) ;;
    *) # a new release or password, or another Compose, which replaces the containers that it did not make
      stop worker
      stop api # while it has its store, so that it answers each held heartbeat with a whole lease
      ;;
    esac
  fi
  start --remove-orphans $(services 'redis|sentinel')
  start ${tls:+--force-recreate} $(services api)
  [ -z "$(services proxy)" ] || start proxy
  echo "Waiting until every service is healthy ..." >&2
  await_health 'redis|sentinel|api|proxy'
  start worker
  await_health 'api|worker'
  start $(services . | grep -Ev '^(redis|sentinel|api|proxy|worker)')
  await_health .
  address=$(for id in $(ids_of 'api|proxy'); do docker port "$id" 8000 2>/dev/null || true; done | head -n 1)
  [ -n "$address" ] || fail "The stack is healthy, but publishes no port."
  echo "The console is at http${cert:+s}://$address/. Sign in with DENSECELL_OPERATOR_TOKEN from .env."
}

# Fails, and leaves no file, unless a store gave a sound copy.
copy_store() {
  mkdir -p -- "$(dirname -- "$1")"
  for id in $(ids_of redis); do
    if docker exec "$id" densecell-store backup >"$1.partial"; then
      mv -- "$1.partial" "$1"
      return
    fi
  done
  rm -f -- "$1.partial"
  return 1
}

back_up() {
  file=${FILE:-backups/densecell-$(date -u +%Y%m%dT%H%M%SZ).rdb}
  [ ! -e "$file" ] || fail "'$file' exists, and a backup replaces nothing."
  present=$(containers)
  copy_store "$file" || fail "No backup was made. Is the stack up?"
  say "$file"
}

restore() {
  [ -n "${FILE:-}" ] || fail "Name the backup: make restore FILE=backups/NAME.rdb"
  [ -f "$FILE" ] && [ -r "$FILE" ] || fail "Cannot read '$FILE'."
  prepare
  for store in $(services redis); do
    helper "$store" stage "$(prepared format)" <"$FILE" || fail "Cannot restore '$FILE'. Nothing was replaced."
  done
  stop 'fleet|worker' # the fleet takes new tokens when it starts again
  stop api
  before=backups/before-restore-$(date -u +%Y%m%dT%H%M%SZ).rdb
  if copy_store "$before" 2>/dev/null; then echo "To undo this: make restore FILE=$before" >&2; fi
  stop sentinel
  stop redis
  for store in $(services redis); do helper "$store" swap </dev/null; done
  bring_up
}

umask 077 # a backup holds every network's settings and the hashes of its tokens
find_compose
case "${1:-}" in
up)
  prepare
  bring_up
  ;;
down) compose down --remove-orphans ;; # keeps the volumes and the secrets
backup) back_up ;;
restore) restore ;;
*) fail "usage: stack.sh up|down|backup|restore" ;;
esac
