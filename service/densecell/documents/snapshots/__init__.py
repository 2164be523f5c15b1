"""Snapshots: reading them, and what in them is unlikely to be true."""
