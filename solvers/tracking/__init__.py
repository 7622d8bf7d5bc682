"""Which points a mesh follows, where they go, and what happens when they meet."""
