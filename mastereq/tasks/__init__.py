"""The deterministic tasks: from a scenario, through a solver, to a result."""
