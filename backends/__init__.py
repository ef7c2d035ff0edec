"""Solvers and clusters, one module each."""
