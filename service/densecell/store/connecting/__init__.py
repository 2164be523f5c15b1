"""Reaching a Redis server: its address, the connections to it, and whether it can be trusted."""
