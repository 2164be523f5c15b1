#!/bin/sh
# Adds the secrets that the compose stack needs to FILE (default .env), and keeps whatever is there.
set -eu
file=${1:-.env}
umask 077
: >>"$file"
chmod 600 "$file"
if ! tr -d '\000' <"$file" | cmp -s - "$file"; then
  echo "$file looks like UTF-16, which compose cannot read; save it as UTF-8." >&2
  exit 2
fi

for name in DENSECELL_OPERATOR_TOKEN DENSECELL_REDIS_PASSWORD; do
  # A value of at least one character, however the line is indented, exported or quoted.
  if ! grep -Eq "(^|^[^#]*[^#[:alnum:]_])${name}[[:space:]]*=[[:space:]]*[\"']?[^[:space:]\"'#]" "$file"; then
    secret=$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')
    [ -z "$(tail -c 1 "$file")" ] || echo >>"$file"
    echo "$name=${secret:?}" >>"$file"
    echo "Wrote a new $name to $file." >&2
  fi
done
