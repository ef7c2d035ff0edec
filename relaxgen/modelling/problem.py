"""A polynomial optimisation problem, as users build it and as readers return it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from relaxgen.algebra.alphabet import Alphabet, Commuting
from relaxgen.algebra.choice import why_unsupported
from relaxgen.algebra.expectations import with_expectations
from relaxgen.algebra.lifting import Definition
from relaxgen.algebra.mixtures import with_general_operators
from relaxgen.algebra.model import Model, Relation
from relaxgen.errors import InputError, warn
from relaxgen.lifting.lifted_model import lift
from relaxgen.modelling.array import PolynomialArray
from relaxgen.modelling.calls import Call, calls_in, variables_in
from relaxgen.modelling.constraints import Constraint, Constraints, named_constraints
from relaxgen.modelling.convert import symbols_in, to_terms, words_inside
from relaxgen.modelling.polynomial import Polynomial, as_polynomial, flattened, variables_of, wrap
from relaxgen.modelling.symbols import (
    NO_FUNCTIONS,
    TRACE,
    adjoint,
    alphabet_of,
    as_real,
    declared,
    in_symbols,
    is_average,
    is_integer,
    is_operator,
    is_unknown,
    kind_of,
    name_of,
    symbols_of,
)
from relaxgen.modelling.variables import Average, Objective
from relaxgen.support.arrays import Ints
from relaxgen.support.wording import counted

Operators: TypeAlias = "Polynomial | Iterable[Operators]"
Independence: TypeAlias = Iterable[Operators] | Mapping[Any, Iterable[Operators]]

_SHOWN_CONSTRAINTS = 10


class Problem:
    """A polynomial optimisation problem, to pass to `solve` or `compile`.

    It minimises or maximises f(x) over the x with g(x) ≥ 0, h(x) = 0 and G(x) ⪰ 0 for each of its
    constraints. With operators, the objective is an extreme eigenvalue, or a normalised `trace`.
    Any polynomial in the results of `expect`, or of `trace`, may stand in the objective and the constraints.
    In real variables, all of these may hold quotients, powers, `abs`, `sqrt`, `exp`, `log`, `sin` and `cos`.

    Parameters
    ----------
    minimize, maximize : Polynomial, number, or the result of `expect` or `trace`
        The objective. Give exactly one of the two; ``minimize=0`` asks only for feasibility.
    subject_to : constraint, or any nesting of lists, arrays and dictionaries of them, optional
        Constraints come from comparisons, `psd` and `state`. A dictionary's keys become their names.
    commute : list of groups of operators, optional
        Two or more groups, such as ``[A, B]``. Operators in different groups commute, and so do their
        adjoints. Pauli, fermion and boson operators need none among themselves.
    independent : list of groups of operators, or a dictionary of such lists, optional
        Commuting groups over which the state is a product, as for parties that share no source:
        ``[A, C]`` says that ⟨a·c⟩ = ⟨a⟩·⟨c⟩ for all words a in A and c in C. A dictionary's values are
        several such statements. A group may also hold commuting variables, which are then random.

    Raises
    ------
    InputError
        If something is not a polynomial or a constraint, two kinds of variable share a name, or
        independent groups do not commute.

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
        independent: Independence = (),
    ) -> None:
        self._model = lift(*written_form(minimize, maximize, subject_to, commute, independent))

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
        is_bare = not self._model.alphabet.averaged or any(map(is_operator, symbols_in([polynomial])))
        return Average(polynomial, trace=True) if self._model.trace and is_bare else polynomial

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
                inside = in_symbols(argument, self._model.alphabet, symbols, False)
                symbols.append(Call(Definition(inside, exponent, operation)))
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
        alphabet, trace = self._model.alphabet, self._model.trace
        renamed = [in_symbols(each, alphabet, self._symbols, trace) for each in chosen.expansions()]
        if self._model.lifting is None:
            return list(map(wrap, renamed))
        calls = ({s for word in terms for s in word if isinstance(s, Call)} for terms in renamed)
        return [wrap(terms, calls=self._cancelled | own) for terms, own in zip(renamed, calls, strict=True)]

    def _constraints(self, count: int) -> list[Constraint]:
        first = (self._model.as_written.first[: count + 1] - 1).tolist()
        entries = self._polynomials(1, first[-1] + 1)
        trace = self._model.trace
        at_most = set(() if self._model.at_most is None else self._model.at_most.tolist())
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
    independent: Independence = (),
) -> tuple[Model, list[Definition]]:
    """What `lift` takes: the model, in which each function is a letter after the alphabet's, and those."""
    if (minimize is None) == (maximize is None):
        raise InputError("give one of minimize= and maximize=; minimize=0 asks only for feasibility")
    goal = maximize if minimize is None else minimize
    named = list(named_constraints(subject_to))
    constraints = [constraint for _, constraint in named]
    polynomials = [goal.polynomial if isinstance(goal, Average) else as_polynomial(goal)]
    polynomials += [entry for constraint in constraints for entry in constraint.entries]
    groups = _groups(commute, "commute")
    for symbol in (symbol for group in groups for symbol in sorted(group) if not is_operator(symbol)):
        raise InputError(f"{name_of(symbol)} is not an operator, so it already commutes with everything")
    listed = independent.values() if isinstance(independent, Mapping) else [independent]
    statements = [statement for each in listed if (statement := _groups(each, "independent"))]
    relations = np.array([constraint.relation for constraint in constraints], np.int8)
    symbols = symbols_in(polynomials).union(*groups, *(p._domain() for p in polynomials))
    symbols.update(*(group for statement in statements for group in statement))
    averages = sorted(filter(is_average, symbols))
    calls, symbols = calls_in(symbols), variables_in(symbols)
    if calls and (averages or statements):
        raise InputError(NO_FUNCTIONS)
    if unknowns := sorted(filter(is_unknown, symbols)):
        raise InputError(f"{name_of(unknowns[0])} is an unknown of an SOS program, not a variable")
    alphabet = alphabet_of(symbols)
    if calls and (alphabet.has_operators or alphabet.has_complex):
        raise InputError("only a problem whose variables are all real takes quotients and functions")
    own = symbols_of(alphabet) if groups or statements else []
    letters = {symbol: letter for letter, symbol in enumerate(own)}

    def in_letters(statement: list[set[str]]) -> Commuting:
        return tuple(tuple(sorted(letters[as_real(symbol)] for symbol in group)) for group in statement)

    if groups:
        alphabet = replace(alphabet, commuting=(in_letters(groups),))
    if not alphabet.has_operators:  # The state of commuting variables is a point.
        relations[relations == Relation.STATE_ZERO] = Relation.ZERO
    model = Model(
        alphabet,
        to_terms(polynomials, alphabet, [*calls, *averages]),
        relations,
        np.array([math.isqrt(len(constraint.entries)) for constraint in constraints], np.int64),
        [name for name, _ in named],
        maximize=minimize is None,
        trace=_is_traced(goal, polynomials[0], constraints, averages),
        at_most=np.flatnonzero([constraint.at_most for constraint in constraints]),
        integers=_integer_letters(symbols, alphabet),
    )
    inside = words_inside(averages, alphabet)
    model = with_expectations(with_general_operators(model), inside, list(map(in_letters, statements)))
    if cause := why_unsupported(model):
        raise InputError(cause)
    return model, _definitions(calls, alphabet)


def _is_traced(goal: Any, objective: Polynomial, constraints: list[Constraint], averages: list[str]) -> bool:
    """Whether operators are averaged by the trace. The objective says so, unless it has none."""
    has_traces = any(kind_of(symbol) == TRACE for symbol in averages)
    own = symbols_in([objective]) if averages else set()
    kinds = {kind_of(symbol) == TRACE for symbol in own if is_average(symbol)}
    kinds.update([goal.trace] if isinstance(goal, Average) else [])
    if len(kinds) > 1:
        raise InputError("the objective cannot mix trace(...) and expect(...)")
    traced = kinds.pop() if kinds else has_traces and not any(map(is_operator, own))
    if not traced and (has_traces or any(constraint.trace for constraint in constraints)):
        raise InputError("a constraint on a trace needs an objective written trace(...); or use expect")
    return traced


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


def _groups(given: Iterable[Operators], keyword: str) -> list[set[str]]:
    """The symbols of each group, with their adjoints."""
    if not isinstance(given, Iterable) or isinstance(given, str):
        raise InputError(f"{keyword}= takes a list of groups of operators, such as [A, B]")
    groups = [set(map(declared, variables_in(symbols_in(flattened(group))))) for group in given]
    if len(groups) == 1:
        raise InputError(f"{keyword}= needs two or more groups, since it relates those in different groups")
    seen: set[str] = set()
    for symbol in (symbol for group in groups for symbol in sorted(group)):
        if symbol in seen:
            kind = "commuting" if keyword == "commute" else keyword
            raise InputError(f"{name_of(symbol)} is in two of the {kind} groups")
        seen.add(symbol)
    return [group | set(map(adjoint, group)) for group in groups]


def problem_of(model: Model) -> Problem:
    """Wrap the arrays that a file's reader or a grid gives."""
    problem = object.__new__(Problem)
    problem._model = model
    return problem
