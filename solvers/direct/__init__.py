"""Answers that need no time steps: steady states, survival, and moments of a first passage."""
