"""What the front end may do to each kind of problem. Its steps ask here."""

from relaxgen.algebra.model import Model


def is_real_problem(model: Model) -> bool:
    """Whether the polynomials are real and so are the points, as Gröbner bases and strengthening need."""
    return model.has_points and not (model.alphabet.has_complex or model.has_complex_coefficients)
