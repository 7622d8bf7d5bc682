"""Samples of the stochastic process. It shares nothing with the solvers but the model."""
