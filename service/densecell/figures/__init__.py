"""Drawing with matplotlib, which is optional: call `extra.require_matplotlib` before importing the other modules."""
