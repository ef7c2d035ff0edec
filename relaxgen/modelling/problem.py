"""A polynomial optimisation problem, as users build it and as readers return it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from relaxgen.algebra.alphabet import Alphabet
from relaxgen.algebra.choice import why_unsupported
from relaxgen.algebra.expansion import Expansion
from relaxgen.algebra.lifting import Definition
from relaxgen.algebra.model import Model, Relation
from relaxgen.errors import InputError, warn
from relaxgen.lifting.lifted_model import lift
from relaxgen.modelling.array import PolynomialArray
from relaxgen.modelling.calls import Call, calls_in, variables_in
from relaxgen.modelling.constraints import Constraint, Constraints, named_constraints
from relaxgen.modelling.convert import symbols_in, to_terms
from relaxgen.modelling.polynomial import Polynomial, as_polynomial, variables_of, wrap
from relaxgen.modelling.symbols import (
    adjoint,
    alphabet_of,
    as_real,
    collected,
    declared,
    is_integer,
    is_operator,
    is_unknown,
    name_of,
    symbols_of,
)
from relaxgen.modelling.variables import Average, Objective
from relaxgen.support.arrays import Ints
from relaxgen.support.wording import counted

Operators: TypeAlias = "Polynomial | Iterable[Operators]"

_SHOWN_CONSTRAINTS = 10


class Problem:
    """A polynomial optimisation problem, to pass to `solve` or `compile`.

    It minimises or maximises f(x) over the x with g(x) ≥ 0, h(x) = 0 and G(x) ⪰ 0 for each of its
    constraints. With operators, the objective is an extreme eigenvalue, or a normalised `trace`.
    In real variables, all of these may hold quotients, powers, `abs`, `sqrt`, `exp`, `log`, `sin` and `cos`.

    Parameters
    ----------
    minimize, maximize : Polynomial, number, or the result of `expect` or `trace`
        The objective. Give exactly one of the two; ``minimize=0`` asks only for feasibility.
    subject_to : constraint, or any nesting of lists, arrays and dictionaries of them, optional
        Constraints come from comparisons, `psd` and `state`. A dictionary's keys become their names.
    commute : list of groups of operators, optional
        Two or more groups, such as ``[A, B]``. Operators in different groups commute, and so do their
        adjoints. Pauli, fermion and boson operators need none.

    Raises
    ------
    InputError
        If something is not a polynomial or a constraint, two kinds of variable share a name, or Pauli,
        fermion or boson operators are mixed with other operators or a trace.

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x", 2)
    >>> problem = rg.Problem(minimize=x[0] * x[1], subject_to={"disc": x @ x <= 1})
    >>> problem
    <Problem: minimize degree 2 in 2 variables, 1 constraint>
    >>> round(rg.solve(problem).bound, 4)
    -0.5
    """

    _model: Model

    def __init__(
        self,
        *,
        minimize: Objective | None = None,
        maximize: Objective | None = None,
        subject_to: Constraints = (),
        commute: Iterable[Operators] = (),
    ) -> None:
        self._model = lift(*written_form(minimize, maximize, subject_to, commute))

    @property
    def sense(self) -> Literal["minimize", "maximize"]:
        """Either "minimize" or "maximize".

        Examples
        --------
        >>> import relaxgen as rg
        >>> rg.Problem(maximize=rg.variables("x")).sense
        'maximize'
        """
        return "maximize" if self._model.maximize else "minimize"

    @property
    def variables(self) -> PolynomialArray:
        """The variables as a `PolynomialArray`, in a file's order, or else by name with x2 before x10.

        Examples
        --------
        >>> import relaxgen as rg
        >>> rg.Problem(minimize=rg.variables("y"), subject_to=rg.variables("x", 2) >= 0).variables
        [x1, x2, y]
        """
        return variables_of([self._symbols[letter] for letter in self._model.stated_variables.tolist()])

    @property
    def objective(self) -> Polynomial | Average:
        """The polynomial that is minimised or maximised, or its `trace` in a trace problem.

        Examples
        --------
        >>> import relaxgen as rg
        >>> rg.Problem(maximize=1 - rg.variables("x") ** 2).objective
        -x^2 + 1
        """
        (polynomial,) = self._polynomials(0, 1)
        return Average(polynomial, trace=True) if self._model.trace else polynomial

    @property
    def constraints(self) -> list[Constraint]:
        """The constraints as a flat list, without their names. They can go into another problem.

        Examples
        --------
        >>> import relaxgen as rg
        >>> x = rg.variables("x", 2)
        >>> rg.Problem(minimize=x[0], subject_to=[x >= 0, x.sum() == 1]).constraints
        [x1 >= 0, x2 >= 0, x1 + x2 - 1 == 0]
        """
        return self._constraints(len(self._model.as_written.sizes))

    @cached_property
    def _symbols(self) -> list[str]:
        """Of the letters of the problem as written."""
        symbols, lifting = symbols_of(self._model.alphabet, self._model.integers), self._model.lifting
        if lifting is not None:
            del symbols[lifting.variables + 1 :]
            for argument, exponent, operation, _ in lifting.functions.exact():
                symbols.append(Call(Definition(_renamed(argument, symbols), exponent, operation)))
        return symbols

    @cached_property
    def _cancelled(self) -> frozenset[str]:
        """The functions that stand in no term. They still confine the problem, so each part carries them."""
        if self._model.lifting is None:
            return frozenset()
        letters = np.unique(self._model.lifting.polynomials.monomials).tolist()
        return frozenset(calls_in(self._symbols)).difference(calls_in(self._symbols[x] for x in letters))

    def _polynomials(self, first: int, last: int) -> list[Polynomial]:
        chosen = self._model.as_written.polynomials.take(np.arange(first, last))
        renamed = [_renamed(expansion, self._symbols) for expansion in chosen.expansions()]
        if self._model.lifting is None:
            return list(map(wrap, renamed))
        calls = ({s for word in terms for s in word if isinstance(s, Call)} for terms in renamed)
        return [wrap(terms, calls=self._cancelled | own) for terms, own in zip(renamed, calls, strict=True)]

    def _constraints(self, count: int) -> list[Constraint]:
        first = (self._model.as_written.first[: count + 1] - 1).tolist()
        entries = self._polynomials(1, first[-1] + 1)
        trace, at_most = (
            self._model.trace,
            set(() if self._model.at_most is None else self._model.at_most.tolist()),
        )
        return [
            Constraint(
                entries[first[k] : first[k + 1]], Relation(kind), trace and kind > Relation.ZERO, k in at_most
            )
            for k, kind in enumerate(self._model.as_written.relations[:count].tolist())
        ]

    def __repr__(self) -> str:
        return (
            f"<Problem: {self.sense} degree {self._model.polynomials.degrees[0]} in "
            f"{counted(len(self._model.stated_variables), 'variable')}, "
            f"{counted(len(self._model.as_written.sizes), 'constraint')}>"
        )

    def _repr_latex_(self) -> str:
        lines = [rf"\text{{{self.sense}}} \quad & {self.objective._latex()}"]
        for number, constraint in enumerate(self._constraints(_SHOWN_CONSTRAINTS)):
            lines.append(("& " if number else r"\text{subject to} \quad & ") + constraint._latex())
        if (more := len(self._model.as_written.sizes) - _SHOWN_CONSTRAINTS) > 0:
            lines.append(rf"& \text{{and {more:,} more}}")
        return r"$$\begin{aligned} " + r" \\ ".join(lines) + r" \end{aligned}$$"


def written_form(
    minimize: Objective | None,
    maximize: Objective | None,
    subject_to: Constraints,
    commute: Iterable[Operators] = (),
) -> tuple[Model, list[Definition]]:
    """What `lift` takes: the model, in which each function is a letter after the alphabet's, and those."""
    if (minimize is None) == (maximize is None):
        raise InputError("give one of minimize= and maximize=; minimize=0 asks only for feasibility")
    goal = maximize if minimize is None else minimize
    traced = isinstance(goal, Average) and goal.trace
    named = list(named_constraints(subject_to))
    constraints = [constraint for _, constraint in named]
    if not traced and any(constraint.trace for constraint in constraints):
        raise InputError("a constraint on a trace needs an objective written trace(...); or use expect")
    polynomials = [goal.polynomial if isinstance(goal, Average) else as_polynomial(goal)]
    polynomials += [entry for constraint in constraints for entry in constraint.entries]
    groups = _groups(commute)
    relations = np.array([constraint.relation for constraint in constraints], np.int8)
    symbols = symbols_in(polynomials).union(*groups, *(p._domain() for p in polynomials))
    calls, symbols = calls_in(symbols), variables_in(symbols)
    if unknowns := sorted(filter(is_unknown, symbols)):
        raise InputError(f"{name_of(unknowns[0])} is an unknown of an SOS program, not a variable")
    alphabet = alphabet_of(symbols)
    if calls and (alphabet.has_operators or alphabet.has_complex):
        raise InputError("only a problem whose variables are all real takes quotients and functions")
    if len(groups) > 1:
        letters = {symbol: letter for letter, symbol in enumerate(symbols_of(alphabet))}
        commuting = tuple(tuple(sorted(letters[symbol] for symbol in group)) for group in groups)
        alphabet = replace(alphabet, commuting=(commuting,))
    if not alphabet.has_operators:  # The state of commuting variables is a point.
        relations[relations == Relation.STATE_ZERO] = Relation.ZERO
    model = Model(
        alphabet,
        to_terms(polynomials, alphabet, calls),
        relations,
        np.array([math.isqrt(len(constraint.entries)) for constraint in constraints], np.int64),
        [name for name, _ in named],
        maximize=minimize is None,
        trace=traced,
        at_most=np.flatnonzero([constraint.at_most for constraint in constraints]),
        integers=_integer_letters(symbols, alphabet),
    )
    if cause := why_unsupported(model):
        raise InputError(cause)
    return model, _definitions(calls, alphabet)


def _renamed(polynomial: Expansion, symbols: list[str]) -> Expansion:
    return collected((tuple(map(symbols.__getitem__, word)), value) for word, value in polynomial.items())


def _definitions(calls: list[Call], alphabet: Alphabet) -> list[Definition]:
    """The functions, with their arguments in the alphabet's letters and then in their own."""
    if not calls:
        return []
    arguments = to_terms([wrap(call.definition.argument) for call in calls], alphabet, calls).expansions()
    return [call.definition._replace(argument=terms) for call, terms in zip(calls, arguments, strict=True)]


def _integer_letters(symbols: set[str], alphabet: Alphabet) -> Ints | None:
    """The value of `Model.integers`.

    A real variable with an integer's name is that integer, and not an error, because programs that
    extend a problem from a file may name its integers as plain variables.
    """
    integers = set(filter(is_integer, symbols))
    if not integers:
        return None
    if both := [name_of(symbol) for symbol in integers if as_real(symbol) in symbols]:
        warn(f"{min(both)} is declared both real and integer, and is taken to be one integer variable")
    names = set(map(name_of, integers))
    return np.flatnonzero([name in names for name in alphabet.names])


def _groups(commute: Iterable[Operators]) -> list[set[str]]:
    if not isinstance(commute, Iterable) or isinstance(commute, str):
        raise InputError("commute= takes a list of groups of operators, such as [A, B]")
    groups = [set(map(declared, symbols_in(_flattened(group)))) for group in commute]
    if len(groups) == 1:
        raise InputError("commute= needs two or more groups, since those in different groups commute")
    seen: set[str] = set()
    for symbol in (symbol for group in groups for symbol in sorted(group)):
        if not is_operator(symbol):
            raise InputError(f"{name_of(symbol)} is not an operator, so it already commutes with everything")
        if symbol in seen:
            raise InputError(f"{name_of(symbol)} is in two of the commuting groups")
        seen.add(symbol)
    return [group | set(map(adjoint, group)) for group in groups]


def _flattened(nested: Operators) -> Iterator[Polynomial]:
    if isinstance(nested, Iterable) and not isinstance(nested, str):
        for item in nested:
            yield from _flattened(item)
    else:
        yield as_polynomial(nested)


def problem_of(model: Model) -> Problem:
    """Wrap the arrays that a file's reader or a grid gives."""
    problem = object.__new__(Problem)
    problem._model = model
    return problem
