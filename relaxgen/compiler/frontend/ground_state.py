"""`--ground-state`: the constraint that the state is a lowest eigenvector of the Hamiltonian.

If the Hamiltonian is the objective, this loses nothing: among the states of any one representation and
sector, the best is such an eigenvector. If a named constraint gives it, the problem asks about ground
states alone. `sparsity/optimality.py` lays out the conditions that follow.
"""

from dataclasses import replace

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.model import Model, Relation
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.frontend.settings import Settings
from relaxgen.errors import InputError

_HOW_TO_NAME = "name a constraint 'energy: expect(H) <= E' and add --hamiltonian energy"


def require_ground_state(reduction: Reduction, settings: Settings) -> Reduction:
    """Add the constraint `Relation.LOWEST`, which has no source. The model is a minimisation by now."""
    options, stated, model = settings.options, settings.stated, reduction.model
    if not options.ground_state:
        return reduction
    if not stated.is_eigenvalue_problem:
        lack = "a trace has no state" if stated.trace else "this problem has no operators"
        lack = "this problem is not linear in its state" if stated.alphabet.averaged else lack
        raise InputError(f"--ground-state is for the lowest eigenvalue of an operator, but {lack}")
    if options.hamiltonian is None:
        _require_a_free_state(stated)
        _require_bounded_bosons(model)
        hamiltonian, factor = model.polynomials.take(np.zeros(1, np.int64)), abs(reduction.objective_factor)
    else:
        is_energy = reduction.sources[:, 0] == energy_constraint(stated, options.hamiltonian)
        slack, (factor,) = model.polynomials_of(is_energy), reduction.factors[is_energy]
        hamiltonian = replace(slack, coefficients=-slack.coefficients)
    return reduction.with_added(hamiltonian, Relation.LOWEST, factors=np.array([factor]))


def energy_constraint(stated: Model, name: str) -> int:
    """The constraint with this name. It must be E − H ≥ 0 on average."""
    found = [number for number, own in enumerate(stated.names) if name and own == name]
    if not found:
        raise InputError(f"the problem has no constraint named '{name}'; {_HOW_TO_NAME}")
    number = found[0]
    if len(found) > 1 or stated.relations[number] != Relation.EXPECT_NONNEGATIVE or stated.sizes[number] > 1:
        raise stated.fault(number, "gives the Hamiltonian, so it must be one inequality expect(H) <= E")
    return number


def _require_a_free_state(stated: Model) -> None:
    averages = np.flatnonzero(np.isin(stated.relations, (Relation.EXPECT_NONNEGATIVE, Relation.EXPECT_ZERO)))
    if len(averages):
        raise stated.fault(
            int(averages[0]),
            "limits an expectation, so the best state need not be an eigenvector of the objective, and "
            f"--ground-state could cut it off. To bound it in the ground states of H, {_HOW_TO_NAME}",
        )


def _require_bounded_bosons(model: Model) -> None:
    """An objective that is unbounded below has no ground state, but may pass the conditions of one order."""
    alphabet = model.alphabet
    free = set(np.flatnonzero(alphabet.are(Kind.BOSON)).tolist())
    is_boson = alphabet.are(Kind.BOSON, Kind.BOSON_ADJOINT)
    for sector in model.polynomials_of(model.relations == Relation.STATE_ZERO).expansions() if free else ():
        terms = {word: value for word, value in sector.items() if is_boson[list(word)].any()}
        counts = all(
            word == (word[-1] + 1, word[-1]) and alphabet.kinds[word[-1]] == Kind.BOSON for word in terms
        )
        if counts and len({np.sign(float(value.real)) for value in terms.values()} - {0}) == 1:
            free -= {word[-1] for word, value in terms.items() if value.real}
    if free:
        name = alphabet.names[min(free)]
        raise InputError(
            f"--ground-state needs a ground state, which the unbounded operator {name} may rule out; "
            f"fix the number of bosons, as in state(conj({name})*{name} + ...) = 2"
        )
