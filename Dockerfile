# Targets: `controller` (the default) and `agent`. The base needs glibc, libstdc++, and Python 3.11+ with pip and venv.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS base
ENV PYTHONUNBUFFERED=1
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /data densecell \
 && install -d -o densecell -g densecell /data

# The build tools stay in this stage. Its pip fills /opt/densecell, which has none of its own.
FROM base AS tools
ENV LIST_DEPENDENCIES="import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep=chr(10))"
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PATH=/opt/tools/bin:$PATH
WORKDIR /src
COPY constraints.txt ./
RUN python -m venv --without-pip /opt/densecell \
 && python -m venv /opt/tools \
 && pip install --constraint constraints.txt hatchling

# Dependencies have a layer of their own, so that a change to the source neither fetches nor copies them again.
FROM tools AS agent-libraries
COPY clients/pyproject.toml ./
RUN python -c "$LIST_DEPENDENCIES" > requirements.txt \
 && pip --python /opt/densecell install --constraint constraints.txt --requirement requirements.txt

FROM agent-libraries AS agent-build
COPY clients/densecell_client densecell_client
RUN hatchling build --target wheel && pip --python /opt/densecell install --no-deps --root /built dist/*.whl

FROM base AS agent
COPY --from=agent-libraries /opt/densecell /opt/densecell
COPY --from=agent-build /built/opt/densecell /opt/densecell
ENV PATH=/opt/densecell/bin:$PATH
USER 10001:10001
# Mount the radio's module here. The agent serves nothing to probe: the controller lists it as stale if it fails.
WORKDIR /radio
ENTRYPOINT ["densecell-agent"]

FROM tools AS controller-libraries
COPY pyproject.toml ./
RUN python -c "$LIST_DEPENDENCIES" > requirements.txt \
 && pip --python /opt/densecell install --constraint constraints.txt --requirement requirements.txt

FROM controller-libraries AS controller-build
COPY README.md deploy/healthcheck.py deploy/launch.py ./
COPY clients clients
COPY service service
RUN hatchling build --target wheel && pip --python /opt/densecell install --no-deps --root /built dist/*.whl \
 && install -m 755 healthcheck.py /built/opt/densecell/bin/densecell-health \
 && install -m 755 launch.py /built/opt/densecell/bin/densecell-launch

FROM base AS controller
COPY --from=controller-libraries /opt/densecell /opt/densecell
COPY --from=controller-build /built/opt/densecell /opt/densecell
ENV PATH=/opt/densecell/bin:$PATH NUMBA_CACHE_DIR=/var/cache/densecell
RUN install -d -o densecell -g densecell "$NUMBA_CACHE_DIR" /opt/kernels /tls
USER 10001:10001
WORKDIR /data
# numba reads only a cache that it can also write, and adds to it once for each other CPU model that it meets.
# A volume on the cache hides this build's files after an upgrade, so `make up` fills it from the second copy.
RUN python -c "from densecell.solving.plan import warm_up; warm_up()" && cp -R "$NUMBA_CACHE_DIR/." /opt/kernels
ENV DENSECELL_HOST=0.0.0.0 DENSECELL_DATA_DIR=/data DENSECELL_ALIVE_FILE=/tmp/alive
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=8s --start-period=180s CMD ["densecell-health", "api"]
ENTRYPOINT ["densecell"]
CMD ["serve"]
