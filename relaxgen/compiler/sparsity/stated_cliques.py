"""The cliques that a user lists by the names of their variables."""

from collections.abc import Sequence

import numpy as np

from relaxgen.algebra.model import Model
from relaxgen.compiler.measures import Measures
from relaxgen.compiler.sparsity.cliques import variable_sets
from relaxgen.compiler.sparsity.subsets import containing, maximal
from relaxgen.errors import InputError, warn
from relaxgen.support.arrays import Ragged
from relaxgen.support.wording import did_you_mean


def stated_cliques(model: Model, names: Sequence[Sequence[str]]) -> Ragged:
    """The letters of each clique, checked against the stated model.

    The moment of a term that no clique holds would be bound by no moment matrix. The relaxation is
    still valid, but in the objective that all but surely makes it unbounded, and so it is an error.
    A variable that no clique names gets one of its own.
    """
    if Measures(model).have_unknown_mass:
        raise InputError("an SOS program has cliques for each constraint, so they cannot be listed; use --cs")
    alphabet = model.alphabet
    letters = {alphabet.names[letter]: letter for letter in alphabet.variables.tolist()}
    listed = [_letters(number, clique, letters) for number, clique in enumerate(names, 1)]
    unnamed = set(letters.values()).difference(*listed)
    cliques = Ragged.of(listed + [[letter] for letter in sorted(unnamed)])
    _check_terms(model, cliques)
    return cliques.take(np.flatnonzero(maximal(cliques)))


def _letters(number: int, clique: Sequence[str], letters: dict[str, int]) -> list[int]:
    if not clique:
        raise InputError(f"clique {number} is empty")
    for name in clique:
        if name not in letters:
            hint = did_you_mean(name, letters)
            raise InputError(f"clique {number} has '{name}', which is not a variable of the problem{hint}")
    return sorted({letters[name] for name in clique})


def _check_terms(model: Model, cliques: Ragged) -> None:
    monomials = model.polynomials.monomials
    variables = variable_sets(model.alphabet, monomials, np.arange(len(monomials)), len(monomials))
    outside = np.flatnonzero((variables.lengths > 0) & (containing(variables, cliques).lengths == 0))
    if not len(outside):
        return
    constraint = int(model.term_constraints[outside[0]])
    cause = f"has the term {model.alphabet.spell(monomials[outside[0]])}, which no clique holds"
    if constraint < 0:
        together = " ".join(model.alphabet.names[letter] for letter in variables[outside[0]])
        raise model.fault(constraint, f'{cause}; add one with --cliques "{together}"')
    warn(f"{model.label(constraint)} {cause}, so it may do little for the bound")
