"""What a scenario is: the microtubule, its load, its start, and the dynamics that they make."""
