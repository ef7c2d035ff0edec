"""Polynomials as arrays, and the rules by which monomials multiply. Knows nothing of SDPs."""
