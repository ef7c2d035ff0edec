"""The search for the cheapest relaxation whose bound is within a target gap of a feasible point."""
