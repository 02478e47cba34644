"""Bayesian updates of standard normal coefficients. Nothing here sees a mesh or a solver."""
