"""Compile polynomial optimisation problems to sparse semidefinite programs."""
