# The compose stack's targets, for the Makefile. The script reads COMPOSE and FILE from the environment, where make
# puts the variables of its command line.

.PHONY: up down backup restore

up down backup restore:
	@sh deploy/stack.sh $@
