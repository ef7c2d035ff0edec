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


@kernel(1)
def row_products(factor: Floats, pairs: Ints, products: Floats) -> None:
    """The dot product of each of (2, products) pairs of rows."""
    for k in range(len(products)):
        first, second = factor[pairs[0, k]], factor[pairs[1, k]]
        total = first[0] * second[0]
        for column in range(1, len(first)):
            total += first[column] * second[column]
        products[k] = total
