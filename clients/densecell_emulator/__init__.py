"""Emulated small cells."""
