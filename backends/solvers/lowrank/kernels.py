"""The loops that BLAS does not offer. Each is one pass over a vector, in single or double precision."""

from relaxgen.support.arrays import Floats, Ints
from relaxgen.support.kernels import kernel


@kernel(0.1)
def add_by_form(vector: Floats, forms: Ints, sums: Floats) -> None:
    """Add each element of the vector to the sum of its form."""
    for k in range(len(vector)):
        sums[forms[k]] += vector[k]


@kernel(0.1)
def subtract_forms(vector: Floats, forms: Ints, values: Floats, offset: Floats) -> None:
    """Subtract from each element of the vector the value of its form, and add the offset if there is one."""
    if len(offset):
        for k in range(len(vector)):
            vector[k] += offset[k] - values[forms[k]]
    else:
        for k in range(len(vector)):
            vector[k] -= values[forms[k]]


@kernel(0.1)
def add_lower(panel: Floats, forms: Ints, sums: Floats) -> None:
    """As `add_by_form` for rows of a symmetric matrix up to the diagonal. An element below it counts twice.

    The panel ends with its last diagonal element. `forms` are those of the whole rows.
    """
    height, width = panel.shape
    for row in range(height):
        values, own = panel[row], forms[row * (len(forms) // height) :]
        diagonal = width - height + row
        for column in range(diagonal):
            sums[own[column]] += values[column] + values[column]
        sums[own[diagonal]] += values[diagonal]


@kernel(0.1)
def fill_forms(vector: Floats, forms: Ints, values: Floats, offset: Floats) -> None:
    """Set each element of the vector to the offset less the value of its form."""
    for k in range(len(vector)):
        vector[k] = offset[k] - values[forms[k]]


@kernel(1)
def row_products(factor: Floats, pairs: Ints, products: Floats) -> None:
    """The dot product of each of (2, products) pairs of rows."""
    for k in range(len(products)):
        first, second = factor[pairs[0, k]], factor[pairs[1, k]]
        total = first[0] * second[0]
        for column in range(1, len(first)):
            total += first[column] * second[column]
        products[k] = total
