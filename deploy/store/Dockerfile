# Redis with the script that starts, checks, backs up and restores it. The base needs Redis 7's tools and a `redis` user.
ARG REDIS_IMAGE=redis:7.4-alpine
FROM ${REDIS_IMAGE}
COPY store.sh /usr/local/bin/densecell-store
RUN chmod 755 /usr/local/bin/densecell-store
