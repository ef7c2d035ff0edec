"""The check of a solver's answer. A status is relaxgen's word, not the solver's."""

from relaxgen.results.check.answer import check
from relaxgen.results.check.finding import Finding, Status, Tolerance, is_finite

__all__ = ["Finding", "Status", "Tolerance", "check", "is_finite"]
