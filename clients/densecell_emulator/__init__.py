"""Emulated small cells on the channel model of the paper's Section VI. Only the names below are public."""

from densecell_emulator.radios import radio
from densecell_emulator.scenarios import scenario

__all__ = ["radio", "scenario"]
