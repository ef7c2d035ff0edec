"""Linear programs over measures, which are stated as the `Model` that an SOS program has for its dual.

With s = 1 for a minimum and −1 for a maximum, the constraints Σₖ μₖ(pᵢₖ) = cᵢ have multipliers uᵢ such that
s·(fₖ − Σᵢ uᵢ·pᵢₖ) is nonnegative on the set of μₖ, where Σₖ μₖ(fₖ) is the objective. The bound is Σᵢ uᵢ·cᵢ.
"""

import math
import re
from dataclasses import replace
from itertools import groupby, product
from typing import Any, overload

import numpy as np

from relaxgen.algebra.expansion import Expansion, Word, add_into, letters_of, scaled
from relaxgen.algebra.model import Model, Relation
from relaxgen.errors import InputError
from relaxgen.modelling.array import PolynomialArray
from relaxgen.modelling.constraints import Constraint, Constraints, named_constraints
from relaxgen.modelling.monomials import symbols_listed
from relaxgen.modelling.operands import Scalar
from relaxgen.modelling.polynomial import Polynomial, as_polynomial, variables_of, wrap
from relaxgen.modelling.programs import Program, checked_order, entries_of, quadratic_form, real_terms, set_of
from relaxgen.modelling.redundant_equalities import redundant
from relaxgen.modelling.sos_dual import Requirement, dual_model, lowest_order
from relaxgen.modelling.symbols import UNKNOWN, as_real, is_unknown, name_of, symbol_of
from relaxgen.support.wording import counted


class Measure:
    """A nonnegative measure of a `MomentProgram`. Call it on a polynomial, or an array, for the integral.

    An integral is a linear combination of moments such as ``mu(x1^2*x2)``, each of which is an unknown.

    Attributes
    ----------
    name : str
    variables : PolynomialArray
        Its coordinates, in the order of `MomentResult.atoms`.
    """

    def __init__(self, name: str, symbols: list[str], moments: dict[str, tuple[str, Word]]) -> None:
        self.name, self.variables = name, variables_of(symbols)
        self._symbols, self._moments = frozenset(map(as_real, symbols)), moments

    @overload
    def __call__(self, polynomial: Polynomial | Scalar) -> Polynomial: ...
    @overload
    def __call__(self, polynomial: Any) -> Any: ...
    def __call__(self, polynomial: Any) -> Any:
        given = np.array(polynomial, object)
        integrals = [self._integral(real_terms(as_polynomial(item))) for item in given.flat]
        return PolynomialArray(integrals).reshape(given.shape)[()]

    def _integral(self, terms: Expansion) -> Polynomial:
        self._require_own(terms)
        return wrap({(self._moment(word),): value for word, value in terms.items()})

    def _moment(self, word: Word) -> str:
        powers = ((name_of(symbol), len(list(run))) for symbol, run in groupby(word))
        monomial = "*".join(name if power == 1 else f"{name}^{power}" for name, power in powers)
        symbol = symbol_of(f"{self.name}({monomial or 1})", UNKNOWN)
        self._moments[symbol] = self.name, word
        return symbol

    def _require_own(self, terms: Expansion) -> None:
        if others := letters_of(terms) - self._symbols:
            raise InputError(f"{name_of(min(others))} is not a variable of the measure {self.name}")

    def __repr__(self) -> str:
        return f"<Measure {self.name} in {counted(len(self.variables), 'variable')}>"


def moment_named(name: str) -> tuple[str, list[str]]:
    """The measure of a moment, and the name of each factor: "mu" and ["x", "x", "y"] for mu(x^2*y)."""
    measure, _, monomial = name.removesuffix(")").partition("(")
    powers = (factor.partition("^") for factor in monomial.split("*") if monomial != "1")
    return measure, [variable for variable, _, power in powers for _ in range(int(power or 1))]


class MomentProgram(Program):
    """A linear program over measures: a generalised moment problem.

    Declare the measures with `measure`, constrain their integrals with `require`, and pass the program to
    `solve` or `compile`. The result's `bound` holds for all measures that meet the constraints.

    Examples
    --------
    With mean 0 and variance 1, a value of 2 or more has probability at most 1/5:

    >>> import relaxgen as rg
    >>> x = rg.variables("x")
    >>> program = rg.MomentProgram()
    >>> tail, rest = program.measure("tail", x, where=x >= 2), program.measure("rest", x)
    >>> powers = rg.monomials(x, 2)
    >>> program.require(tail(powers) + rest(powers) == [1, 0, 1])
    >>> program.maximize(tail(1))
    >>> round(rg.solve(program).bound, 4)
    0.2
    """

    def __init__(self) -> None:
        super().__init__()
        self._measures: dict[str, Requirement] = {}
        self._moments: dict[str, tuple[str, Word]] = {}
        """For the symbol of each moment so far, its measure and monomial."""
        self._constraints: list[tuple[str, Constraint, list[Expansion]]] = []

    def measure(
        self, name: str, variables: Any, where: Constraints = (), order: int | None = None
    ) -> Measure:
        """Declare a nonnegative measure, of any finite mass.

        Parameters
        ----------
        name : str
            One word without brackets, which no other measure of the program has.
        variables : Polynomial or array_like of Polynomial
            Its coordinates, which are real, binary or spin. Measures may share them.
        where : constraints, optional
            A set that holds its support. By default it is the whole space.
        order : int, optional
            Its moments up to degree 2·`order` are relaxed. By default it is the lowest possible.

        Returns
        -------
        Measure
            Call it on a polynomial, or an array of them, for the integral.

        Examples
        --------
        >>> import relaxgen as rg
        >>> x = rg.variables("x")
        >>> mu = rg.MomentProgram().measure("mu", x, where=x**2 <= 1)
        >>> mu(3 * x**2)
        3*mu(x^2)
        """
        if not isinstance(name, str) or not re.fullmatch(r"[^\s,()]+", name):
            raise InputError(f"a measure's name must be one word without brackets, not {name!r}")
        if name in self._measures:
            raise InputError(f"the program already has a measure named {name}")
        symbols, conditions = symbols_listed(variables), set_of(where)
        real_terms(wrap({(symbol,): 1 for symbol in symbols}))
        for symbol in symbols:
            if is_unknown(symbol) or re.search(r"[*^]|^1$", name_of(symbol)):
                raise InputError(f"{name_of(symbol)} cannot be a variable of a measure")
        made = Measure(name, symbols, self._moments)
        for entry in (entry for condition in conditions for entry in condition.entries):
            made._require_own(entry)
        self._measures[name] = Requirement(
            {}, Relation.NONNEGATIVE, conditions, checked_order(order), name, is_stated_measure=True
        )
        return made

    def require(self, constraints: Constraints) -> None:
        """Add constraints that are linear in the measures' integrals.

        Parameters
        ----------
        constraints : constraint, or any nesting of lists, arrays and dictionaries of them
            Equalities, inequalities, or `psd` of a symmetric matrix. A dictionary's keys become their names.

        Raises
        ------
        InputError
            If a term is a product of integrals, or holds a variable outside an integral.

        Examples
        --------
        >>> import relaxgen as rg
        >>> x, program = rg.variables("x"), rg.MomentProgram()
        >>> mu = program.measure("mu", x)
        >>> program.require({"mass": mu(1) == 1, "spread": mu(x**2) <= 4})
        >>> program
        <MomentProgram: feasibility, 1 measure, 2 constraints>
        """
        named = named_constraints(constraints)
        self._constraints += [(name, each, entries_of(each, self._linear)) for name, each in named]

    def _goal(self, objective: Polynomial, maximize: bool) -> Expansion:
        return self._linear(objective)

    def _linear(self, expression: Polynomial) -> Expansion:
        terms = expression._expansion()
        for word in terms:
            for symbol in (symbol for symbol in word if symbol not in self._moments):
                raise InputError(
                    f"{name_of(symbol)} is no integral of this program's measures; write mu(p) for one"
                )
            if len(word) > 1:
                raise InputError(f"a moment program is linear in its integrals, unlike {wrap({word: 1})}")
        return real_terms(expression)

    @property
    def _model(self) -> Model:
        """What the pipeline relaxes."""
        if not self._measures:
            raise InputError("the moment program has no measure; declare one with measure")
        sense, signs = -1 if self._maximize else 1, list[Requirement]()
        rows = {"": scaled(self._objective, -1)}
        numbered = list(enumerate(self._constraints, 1))
        repeats = set(
            redundant({k: entries[0] for k, (_, c, entries) in numbered if c.relation == Relation.ZERO})
        )
        for number, (name, constraint, entries) in numbered:
            own, sign = _multipliers(name, number, constraint, [{}] if number in repeats else entries, sense)
            rows |= own
            signs += sign
        bound: Expansion = {}
        polynomials: dict[str, Expansion] = {name: {} for name in self._measures}
        for unknown, form in rows.items():
            factor = (unknown,) if unknown else ()
            for word, value in form.items():
                if word:
                    name, monomial = self._moments[word[0]]
                    polynomials[name][monomial + factor] = -sense * value
                else:
                    bound[factor] = -value
        measures = [replace(each, polynomial=polynomials[name]) for name, each in self._measures.items()]
        for each in measures:
            if 0 < each.order < (lowest := lowest_order(each.polynomial, each.where)):
                raise InputError(f"order {each.order} is too low: {each.name} needs {lowest} or more")
        return dual_model(list(rows)[1:], bound, not self._maximize, measures + signs)

    def __repr__(self) -> str:
        measures, constraints = len(self._measures), len(self._constraints)
        return self._summary(counted(measures, "measure"), counted(constraints, "constraint"))


def _multipliers(
    name: str, number: int, constraint: Constraint, entries: list[Expansion], sense: int
) -> tuple[dict[str, Expansion], list[Requirement]]:
    """A constraint's multipliers, each with the linear form that it multiplies, and what fixes their sign.

    A scalar constraint's multiplier is named `name#number`.
    """
    if len(entries) == 1:
        side = -1 if constraint.at_most else 1
        unknown = symbol_of(f"{name}#{number}", UNKNOWN)
        sign = Requirement({(unknown,): sense * side}, Relation.NONNEGATIVE)
        return {unknown: scaled(entries[0], side)}, [sign] * (constraint.relation != Relation.ZERO)
    size = math.isqrt(len(entries))
    places = (sorted(pair) for pair in product(range(1, size + 1), repeat=2))
    unknowns = [symbol_of(f"#{number}_{row}_{column}", UNKNOWN) for row, column in places]
    rows: dict[str, Expansion] = {unknown: {} for unknown in unknowns}
    for unknown, entry in zip(unknowns, entries, strict=True):
        add_into(rows[unknown], entry)
    square = quadratic_form([{(unknown,): sense} for unknown in unknowns])
    return rows, [Requirement(square, Relation.NONNEGATIVE)]
