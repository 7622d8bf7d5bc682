"""Example scenarios and scripts. `mastereq example` prints the scenarios."""
