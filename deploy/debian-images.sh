#!/bin/sh
# Makes the stack's base images from Debian's packages and Python wheels, for a machine that can pull no image.
# Needs root, mmdebstrap and Python 3.11. Prints the variables that select them. Images that are up to date are kept.
set -eu
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
path='ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin'

stamp() { cat "$@" | cksum | cut -d ' ' -f 1; }
have() { docker image inspect "$1" >/dev/null 2>&1; }

make_python() {
  "${PYTHON:-python3}" >"$work/requirements" -c \
    "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')"
  # Debian's Python is older than 3.11.3, so the Redis client wants async-timeout there.
  "${PYTHON:-python3}" -m pip download --quiet --disable-pip-version-check --dest "$work/wheels" \
    --python-version 3.11 --only-binary :all: --constraint constraints.txt --requirement "$work/requirements" \
    hatchling "$(grep -o '^async-timeout==[0-9.]*' constraints.txt)" &
  mmdebstrap --quiet --variant=essential --include=libstdc++6,passwd,python3,python3-venv,python-is-python3 \
    --dpkgopt=force-unsafe-io --dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
    bookworm "$work/python.tar"
  wait $!
  tar --append --file "$work/python.tar" --directory "$work" ./wheels
  docker import --change "$path" --change 'ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels' "$work/python.tar" "$1"
}

# Its shell and tools are BusyBox's, as in the Alpine images that it stands in for. It serves as the proxy's image too.
make_redis() {
  root=$work/redis
  mmdebstrap --quiet --variant=extract --include=busybox,redis-server,redis-sentinel,haproxy bookworm "$root"
  mkdir -p "$root/usr/local/bin" "$root/data" "$root/tmp"
  chroot "$root" /bin/busybox --install -s /usr/local/bin
  ln -sf busybox "$root/bin/sh"
  printf '%s\n' root:x:0:0::/:/bin/sh redis:x:999:999::/data:/bin/sh haproxy:x:99:99::/:/bin/sh >"$root/etc/passwd"
  printf '%s\n' root:x:0: redis:x:999: haproxy:x:99: >"$root/etc/group"
  chown 999:999 "$root/data"
  tar --create --directory "$root" . | docker import --change "$path" - "$1"
}

python=densecell-debian-python:$(stamp deploy/debian-images.sh constraints.txt)
redis=densecell-debian-redis:$(stamp deploy/debian-images.sh)
have "$redis" || make_redis "$redis" >&2
have "$python" || make_python "$python" >&2
printf '%s\n' "DENSECELL_BASE_IMAGE=$python" "DENSECELL_REDIS_IMAGE=$redis" "DENSECELL_PROXY_IMAGE=$redis"
