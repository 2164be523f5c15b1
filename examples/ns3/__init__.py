"""Real agents and the real controller on ns-3's LTE stack. See docs/radios.md."""
