"""Emulated small cells on the paper's channel model, or in a world file. Only the names below are public."""

from densecell_emulator.radios import radio
from densecell_emulator.scenarios import scenario

__all__ = ["radio", "scenario"]
