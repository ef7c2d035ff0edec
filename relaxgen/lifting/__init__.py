"""Expressions with functions, and the polynomial models that stand for them."""
