"""Deterministic methods: they turn a scenario into numbers, and know no files or units."""
