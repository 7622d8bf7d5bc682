"""What follows from results: quantiles, the force's distribution, and several on one grid."""
