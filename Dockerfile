# Targets: `controller` (the default) and `agent`. The base needs glibc, and Python 3.11+ with pip and venv.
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

# Dependencies come before the source, so that a change to the source does not fetch them again.
FROM tools AS agent-build
COPY clients/pyproject.toml ./
RUN python -c "$LIST_DEPENDENCIES" > requirements.txt \
 && pip --python /opt/densecell install --constraint constraints.txt --requirement requirements.txt
COPY clients/densecell_client densecell_client
RUN hatchling build --target wheel && pip --python /opt/densecell install --no-deps dist/*.whl

FROM tools AS controller-build
COPY pyproject.toml ./
RUN python -c "$LIST_DEPENDENCIES" > requirements.txt \
 && pip --python /opt/densecell install --constraint constraints.txt --requirement requirements.txt
COPY README.md ./
COPY clients clients
COPY service service
RUN hatchling build --target wheel && pip --python /opt/densecell install --no-deps dist/*.whl
COPY deploy/healthcheck.py ./
RUN install -m 755 healthcheck.py /opt/densecell/bin/densecell-health

FROM base AS agent
COPY --from=agent-build /opt/densecell /opt/densecell
ENV PATH=/opt/densecell/bin:$PATH
USER 10001:10001
# Mount the radio's module here. The agent serves nothing to probe: the controller lists it as stale if it fails.
WORKDIR /radio
ENTRYPOINT ["densecell-agent"]

FROM base AS controller
COPY --from=controller-build /opt/densecell /opt/densecell
ENV PATH=/opt/densecell/bin:$PATH NUMBA_CACHE_DIR=/var/cache/densecell
RUN install -d -o densecell -g densecell "$NUMBA_CACHE_DIR"
USER 10001:10001
WORKDIR /data
# numba reads only a cache that it can also write, and adds to it once for each other CPU model that it meets.
RUN python -c "from densecell.solving.plan import warm_up; warm_up()"
ENV DENSECELL_HOST=0.0.0.0 DENSECELL_DATA_DIR=/data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=8s --start-period=180s CMD ["densecell-health", "api"]
ENTRYPOINT ["densecell"]
CMD ["serve"]
