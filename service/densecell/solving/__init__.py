"""Turns a snapshot into a problem for the solvers, and their powers into a plan."""
