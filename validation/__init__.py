"""Checks on any solver or stochastic code, ours included."""
