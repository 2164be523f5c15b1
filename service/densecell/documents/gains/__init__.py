"""Matrices of gains, in files or arrays, read as snapshots."""
