# The compose stack's targets, for the Makefile.

COMPOSE ?= docker compose
.PHONY: up down

up:
	@$(COMPOSE) version >/dev/null 2>&1 || { echo "make up needs Docker Compose; make demo does not." >&2; exit 1; }
	@sh deploy/make-secrets.sh
	$(COMPOSE) up --build --detach --wait
	@echo "The console is at http://$$($(COMPOSE) port api 8000)/. Sign in with DENSECELL_OPERATOR_TOKEN from .env."

# Keeps the volumes and the secrets.
down:
	$(COMPOSE) down
