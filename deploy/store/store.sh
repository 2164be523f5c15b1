#!/bin/sh
# densecell-store COMMAND: runs in a Redis container, in its data folder. The password is REDISCLI_AUTH.
# With Sentinel, STACK_SENTINELS lists their hosts and STACK_NAME is this container's.
set -eu
LOG=appendonlydir
MANIFEST=$LOG/appendonly.aof.manifest
MARK=$LOG/acknowledged # "FILE BYTES": how much of the log is known to have been on disk
STOPPED=stopped        # why the store will not start, for the health check

fail() { echo "$*" >&2 && exit 1; }
size_of() { ls -ln "$1" | awk '{print $5}'; } # BusyBox's wc would read the whole file
open_log() { awk '$5 == "type" && $6 == "i" {name = $2} END {print name}' "$MANIFEST" 2>/dev/null || true; }
answers() { [ "$(redis-cli "$@" ping 2>&1)" = PONG ]; } # redis-cli exits 0 even while the server is loading
pause() { sleep "$1" & wait $! || true; }               # a signal cuts it short

# Exiting would only get the container restarted, for ever.
stop_for_good() {
  echo "The store is stopped: $* Its files are kept. See 'A damaged store' in docs/deploy.md." | tee "$STOPPED" >&2
  trap 'exit 1' TERM INT
  while :; do pause 5; done
}

size_without_zeros() {
  size=$(size_of "$1")
  while [ "$size" -gt 0 ]; do
    block=$(((size - 1) / 65536))
    used=$(dd if="$1" bs=65536 skip=$block count=1 2>/dev/null | od -An -v -tu1 |
      awk '{for (i = 1; i <= NF; i++) {n++; if ($i != 0) used = n}} END {print used + 0}')
    size=$((block * 65536 + used))
    [ "$used" -eq 0 ] || break
  done
  echo "$size"
}

# Left to itself, Redis starts empty without its manifest, and takes a log cut in half for one torn write.
check_files() {
  log=$(open_log)
  if [ -z "$log" ]; then
    for file in "$MARK" "$LOG"/*.incr.aof; do
      [ ! -s "$file" ] || stop_for_good "$MANIFEST is missing or incomplete."
    done
    for file in "$LOG"/*.base.*; do
      [ ! -s "$file" ] || grep -qsF "${file##*/}" "$MANIFEST" || stop_for_good "$MANIFEST is missing or incomplete."
    done
    return
  fi
  for file in $(awk '$5 == "type" && $6 != "h" {print $2}' "$MANIFEST"); do
    [ -f "$LOG/$file" ] || stop_for_good "$LOG/$file is missing."
  done
  sound=$(size_without_zeros "$LOG/$log")
  acknowledged=$(awk -v name="$log" '$1 == name {print $2}' "$MARK" 2>/dev/null || true)
  [ "$sound" -ge "${acknowledged:-0}" ] ||
    stop_for_good "$LOG/$log has $sound sound bytes of the $acknowledged that were acknowledged."
  # Every write ends in a line break, so zeros after the last one are space that a power cut left unwritten.
  if [ "$sound" -lt "$(size_of "$LOG/$log")" ]; then
    echo "Dropping $(($(size_of "$LOG/$log") - sound)) zero bytes from the end of $LOG/$log." >&2
    dd if=/dev/null of="$LOG/$log" bs=1 seek="$sound" 2>/dev/null
  fi
}

# Redis syncs what it has written before it answers anyone, so a size that was seen before an answer is on disk.
mark() {
  log=$(open_log)
  [ -f "$LOG/$log" ] && seen="$log $(size_of "$LOG/$log")" || return 0
  if [ "$seen" != "$(cat "$MARK" 2>/dev/null)" ] && "$@"; then
    echo "$seen" >"$MARK.new" && mv "$MARK.new" "$MARK" || true
  fi
}

ask() { timeout 2 redis-cli -h "$1" -p 26379 sentinel "$2" densecell 2>/dev/null; }

# The host that two of the three Sentinels name, if any.
primary() {
  for sentinel in $STACK_SENTINELS; do
    ask "$sentinel" get-master-addr-by-name | head -n 1
  done | grep -x '[a-z0-9.-][a-z0-9.-]*' | sort | uniq -d
}

# Sentinel keeps the last address of a name that is gone, and this container may just have been given that address.
# Sentinel would then take the primary for its replica, and have it follow itself. A replica that returns is found again.
forget_absent_replicas() {
  for sentinel in $STACK_SENTINELS; do
    for replica in $(ask "$sentinel" replicas | awk 'last == "ip" {print} {last = $0}'); do
      if timeout 2 redis-cli -h "$replica" ping 2>&1 | grep -q '^Could not connect'; then
        ask "$sentinel" reset >/dev/null || true
      fi
    done
  done
}

choose_role() {
  if [ -z "${STACK_SENTINELS:-}" ]; then
    touch ran-alone || true
    return
  fi
  until leader=$(primary) && [ -n "$leader" ]; do pause 0.2; done
  role="replica-announce-ip $STACK_NAME"
  if [ "$leader" != "$STACK_NAME" ]; then
    [ ! -e ran-alone ] || stop_for_good "it has run without Sentinel, and following $leader would undo that time."
    role="$role
replicaof $leader 6379"
  else
    forget_absent_replicas
  fi
  rm -f ran-alone
}

run() {
  trap 'exit 0' TERM INT
  rm -f "$STOPPED"
  check_files
  role=
  choose_role
  # The settings go in on standard input, which keeps the password off every command line.
  redis-server - <<END &
requirepass "$REDISCLI_AUTH"
masterauth "$REDISCLI_AUTH"
appendonly yes
appendfsync always
maxmemory-policy noeviction
save ""
repl-diskless-sync-delay 0
$role
END
  server=$!
  while sleep 1; do mark answers; done &
  marker=$!
  trap 'kill -TERM $server' TERM INT
  status=0
  while kill -0 $server 2>/dev/null; do wait $server && status=0 || status=$?; done
  kill $marker
  [ "$status" -ne 0 ] || mark true
  if [ "$status" -eq 1 ] && [ -f "$MANIFEST" ] && ! redis-check-aof "$MANIFEST" >&2; then
    stop_for_good "Redis cannot read its files."
  fi
  exit "$status"
}

health() {
  [ ! -s "$STOPPED" ] || fail "$(cat "$STOPPED")"
  answers || fail "$(redis-cli ping 2>&1)"
  if redis-cli info replication | grep -q master_link_status:down; then fail "the replica is not yet in step"; fi
}

# What Sentinel has learnt stays in its file; the passwords are written afresh.
sentinel() {
  umask 077
  [ -s sentinel.conf ] || cat >sentinel.conf <<END
sentinel resolve-hostnames yes
sentinel announce-hostnames yes
sentinel announce-ip $STACK_NAME
sentinel monitor densecell redis 6379 2
sentinel down-after-milliseconds densecell 3000
sentinel failover-timeout densecell 10000
END
  {
    grep -Ev '^(requirepass|user|sentinel auth-pass) ' sentinel.conf
    printf '%s\n' "requirepass \"$REDISCLI_AUTH\"" "sentinel auth-pass densecell \"$REDISCLI_AUTH\""
  } >sentinel.new
  mv sentinel.new sentinel.conf
  exec redis-server sentinel.conf --sentinel
}

back_up() {
  [ -z "${STACK_SENTINELS:-}" ] || set -- -h "$(primary)"
  copy=backup-$$.partial
  trap 'rm -f "$copy"' EXIT
  { redis-cli "$@" --rdb "$copy" && redis-check-rdb "$copy"; } >/dev/null 2>&1 ||
    fail "Redis gave no sound copy: $(redis-cli "$@" ping 2>&1)"
  cat "$copy"
}

# Takes a backup from standard input, and lays it out as a store beside the present one. $1 is the newest known format.
stage() {
  base=restored/appendonly.aof.1.base.rdb
  trap 'rm -rf restored' EXIT
  rm -rf restored && mkdir restored && cat >$base
  redis-check-rdb $base >/dev/null 2>&1 || fail "it is not a whole backup that this Redis can read"
  redis-server --port 0 --save '' --dir restored --unixsocket check --dbfilename "${base##*/}" >/dev/null &
  trial=$!
  unset REDISCLI_AUTH
  until answers -s restored/check; do
    kill -0 $trial 2>/dev/null || fail "Redis cannot load it"
    pause 0.1
  done
  format=$(redis-cli -s restored/check get densecell:format)
  kill $trial && wait $trial
  [ -n "$format" ] || fail "it holds no densecell store"
  [ "$format" -le "$1" ] || fail "a newer release of densecell made it"
  # Naming another server makes the controller wait out forgotten grants, even for a backup that names none.
  {
    printf '*4\r\n'
    for word in HSET densecell:continuity run_id restored; do printf '$%d\r\n%s\r\n' ${#word} $word; done
  } >restored/appendonly.aof.1.incr.aof
  printf 'file appendonly.aof.1.%s seq 1 type %s\n' base.rdb b incr.aof i >restored/appendonly.aof.manifest
  sync
  trap - EXIT
}

swap() {
  [ -d restored ] || fail "no backup has been staged"
  if [ -d $LOG ]; then
    kept=replaced-$(date -u +%Y%m%dT%H%M%SZ)
    mv $LOG "$kept" && echo "The replaced store is kept in its volume, as $kept." >&2
  fi
  mv restored $LOG && sync
}

case "${1:-}" in
run | health | sentinel | stage | swap) "$@" ;;
backup) back_up ;;
*) fail "usage: densecell-store run|health|sentinel|backup|stage FORMAT|swap" ;;
esac
