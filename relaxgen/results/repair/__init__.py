"""Moving Gram matrices onto the SOS identity while they stay positive semidefinite."""

from relaxgen.results.repair.factors import ROUNDING, Decomposition, Factors, Identity
from relaxgen.results.repair.gauss_newton import ascend, repair
from relaxgen.results.repair.normal_equations import NormalEquations, repair_work

__all__ = [
    "ROUNDING",
    "Decomposition",
    "Factors",
    "Identity",
    "NormalEquations",
    "ascend",
    "repair",
    "repair_work",
]
