"""A polynomial optimisation problem, as the arrays that every stage works on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.application import Application, Defaults
from relaxgen.algebra.curves import Curves
from relaxgen.algebra.expansion import Expansion
from relaxgen.algebra.lifting import Lifting
from relaxgen.algebra.terms import Terms
from relaxgen.errors import InputError, Place
from relaxgen.support.arrays import Bools, Floats, Ints, offsets, owners_of, ranges

STATED_MEASURE = ":measure"
"""Ends the name of the UNIT letter of a measure that the user declared."""


class Relation(IntEnum):
    """What a constraint says of its polynomial. Stored files hold these numbers."""

    NONNEGATIVE = 0  # for a matrix or an operator: positive semidefinite
    ZERO = 1
    EXPECT_NONNEGATIVE = 2  # of the expectation alone, so never localised
    EXPECT_ZERO = 3
    STATE_ZERO = 4  # the operator takes the state to zero; its adjoint need not
    LOWEST = 5  # the state is the operator's lowest eigenvector in its sector; only the front end adds it


@dataclass(frozen=True)
class Condition:
    """One constraint on its way into `Model.of`: a polynomial, or a square matrix's entries by rows."""

    entries: Sequence[Expansion]
    relation: Relation
    name: str = ""


@dataclass(frozen=True, eq=False)
class Model:
    """Polynomial 0 is the objective. Constraint j is the next `sizes[j]²`, a matrix by rows."""

    alphabet: Alphabet
    polynomials: Terms
    relations: Ints
    """(constraints,) of `Relation`."""
    sizes: Ints
    """(constraints,) 1, or the number of rows of a matrix inequality."""
    names: Sequence[str]
    """(constraints,) "" where there is none."""
    maximize: bool = False
    trace: bool = False
    """Whether operators are averaged by the normalised trace, and not in a state."""
    start: Floats | None = None
    """(letters,) a starting point for local search, NaN where none is given."""
    integers: Ints | None = None
    """The letters that are relaxed as real variables, but are whole numbers at a feasible point."""
    units: Ints | None = None
    """(letters,) for a problem over several measures of unknown mass, as an SOS program's dual is:
    the UNIT letter of each variable's measure. The objective and expectations write a measure's
    constant as that letter; other constraints lie within one measure and use the plain constant."""
    min_orders: Ints | None = None
    """(letters,) an order below which no variable's measure is relaxed."""
    at_most: Ints | None = None
    """The constraints that were written p ≤ c, or c = p, and so are held as c − p. Only the sign of a dual
    depends on it. For an SOS program, the UNIT letters of such constraints."""
    application: Application | None = None
    lifting: Lifting | None = None
    """The problem as written, if new letters stand for its quotients, logarithms or other functions."""
    premises: "tuple[Model, ...]" = ()
    """For a sum of ratios, each denominator on its set. The bound holds if none has a negative minimum."""
    locate: Callable[[int], Place] | None = None
    """Where a constraint, or the objective for -1, stands in its file."""

    @staticmethod
    def of(
        alphabet: Alphabet, objective: Expansion | Terms, conditions: Sequence[Condition] = (), **rest: Any
    ) -> "Model":
        """From polynomials over the alphabet's letters; `rest` are the optional fields."""
        entries = Terms.of([entry for condition in conditions for entry in condition.entries])
        return Model(
            alphabet,
            Terms.concatenate(
                [objective if isinstance(objective, Terms) else Terms.of([objective]), entries]
            ),
            np.array([condition.relation for condition in conditions], np.int8),
            np.array([round(len(condition.entries) ** 0.5) for condition in conditions], np.int64),
            [condition.name for condition in conditions],
            **rest,
        )

    def __getstate__(self) -> dict[str, Any]:
        """A copy for another process does without the file's text."""
        return vars(self) | {"locate": None}

    @cached_property
    def first(self) -> Ints:
        """(constraints + 1,) the first polynomial of each constraint, then the number of polynomials."""
        return 1 + offsets(self.sizes**2)

    @cached_property
    def term_constraints(self) -> Ints:
        """(terms,) the constraint that each term is in, and -1 in the objective."""
        return np.concatenate([[-1], owners_of(self.sizes**2)])[self.polynomials.owners]

    @property
    def equalities(self) -> Bools:
        """(constraints,)"""
        return np.isin(self.relations, (Relation.ZERO, Relation.EXPECT_ZERO, Relation.STATE_ZERO))

    @property
    def pointwise(self) -> Bools:
        """(constraints,) those that hold at each point, or as operators, and not just on average."""
        return self.relations <= Relation.ZERO

    @property
    def takes_multipliers(self) -> Bools:
        """(constraints,) those that also hold when multiplied by a word, if only from the left."""
        takes: Bools = self.pointwise | (self.relations == Relation.STATE_ZERO)
        return takes

    @property
    def are_whole(self) -> Bools:
        """(letters,) the integer and binary variables."""
        whole = self.alphabet.are(Kind.BINARY)
        whole[[] if self.integers is None else self.integers] = True
        return whole

    @property
    def has_complex_coefficients(self) -> bool:
        return bool(np.iscomplexobj(self.polynomials.values) and self.polynomials.values.imag.any())

    @property
    def is_sos_program(self) -> bool:
        """Whether this is a problem over several measures: a moment program, or an SOS program's dual."""
        return self.units is not None

    @property
    def stated_measures(self) -> dict[str, int]:
        """By name, the UNIT letter of each measure that a moment program declares. Other models have none."""
        names, units = self.alphabet.names, np.flatnonzero(self.alphabet.are(Kind.UNIT)).tolist()
        return {
            names[unit].rpartition("@")[0]: unit for unit in units if names[unit].endswith(STATED_MEASURE)
        }

    @cached_property
    def measures(self) -> Ints:
        """(letters,) each letter's measure, by its UNIT letter. The one probability measure is 0."""
        return np.zeros(len(self.alphabet), np.int64) if self.units is None else self.units

    @property
    def has_points(self) -> bool:
        """Whether a feasible solution is a number for each variable."""
        return not (self.alphabet.has_operators or self.is_sos_program)

    @property
    def is_real(self) -> bool:
        """Whether the polynomials are real and so are the points, as Gröbner bases and strengthening need."""
        return self.has_points and not (self.alphabet.has_complex or self.has_complex_coefficients)

    @property
    def is_eigenvalue_problem(self) -> bool:
        """Whether the objective is linear in a state, so that its optimum is an eigenvalue."""
        return self.alphabet.has_operators and not (self.trace or self.alphabet.averaged)

    @property
    def defaults(self) -> Defaults:
        """How to relax and search this kind of problem where the options leave it open."""
        return Defaults() if self.application is None else self.application.defaults

    @property
    def stated_variables(self) -> Ints:
        """The letters that users declared, in which points are reported: none that lifting added."""
        variables = self.alphabet.variables
        return variables if self.lifting is None else variables[variables <= self.lifting.variables]

    @property
    def curves(self) -> Curves:
        """The constraints beyond the polynomials, each t = f(a·x + b), in the letters as they are stated."""
        return Curves() if self.lifting is None else self.lifting.curves

    @cached_property
    def as_written(self) -> "Model":
        """The model before lifting, in which a letter stands for each function, but nothing ties it.

        It serves to judge a point from `Lifting.written_point`, and is not to be relaxed.
        """
        if (lifting := self.lifting) is None:
            return self
        count, functions = lifting.variables + 1, len(lifting.functions)
        return Model(
            Alphabet.of(
                [*self.alphabet.names[1:count], *[""] * functions],
                np.append(self.alphabet.kinds[1:count], np.full(functions, Kind.REAL)),
            ),
            lifting.polynomials,
            lifting.relations,
            lifting.sizes,
            lifting.names,
            maximize=self.maximize,
            integers=self.integers,
        )

    def cheaper(self, constraints: Sequence[int] | Ints | None = None) -> "Model":
        """The same problem, with these constraints or all in the `Application`'s matrix form, if any."""
        if self.application is None:
            return self
        names, entries = self.application.matrix_forms
        places = {name: place for place, name in enumerate(names)}
        forms = np.array([places.get(name, -1) for name in self.names], np.int64)
        if constraints is not None:
            forms[~np.isin(np.arange(len(forms)), constraints)] = -1
        sizes = np.where(forms < 0, self.sizes, 2)
        first = np.where(forms < 0, self.first[:-1], self.first[-1] + 4 * forms)
        both = Terms.concatenate([self.polynomials, entries])
        terms = both.take(np.append(0, ranges(first, sizes**2)))
        monomials = mono.with_width(terms.monomials, max(1, int(terms.degrees.max())))
        return replace(self, polynomials=replace(terms, monomials=monomials), sizes=sizes)

    @property
    def in_matrix_form(self) -> list[int]:
        """The constraints that `cheaper` has rewritten."""
        names = set(self.application.matrix_forms[0]) if self.application else set()
        return [k for k in np.flatnonzero(self.sizes > 1).tolist() if self.names[k] in names]

    def admits(self, point: Floats) -> bool:
        """Whether a point meets the limits that the `Application` has beyond the polynomials."""
        return self.application is None or self.application.admits(point)

    def report(self, point: Floats | None, duals: Mapping[str, float]) -> dict[str, Any]:
        """The keys that the `Application` adds to a result with this best point, such as "grid"."""
        return {} if self.application is None else self.application.report(point, duals)

    def label(self, constraint: int) -> str:
        """How messages refer to a constraint, or to the objective for -1."""
        if constraint < 0:
            return "the objective"
        name = self.names[constraint]
        return f"constraint '{name}'" if name else f"constraint {constraint + 1}"

    def fault(self, constraint: int, cause: str) -> InputError:
        """An error that begins with the constraint's label, as in `fault(-1, "is not real")`."""
        place = self.locate(constraint) if self.locate else None
        return InputError(f"{self.label(constraint)} {cause}", place)

    def polynomials_of(self, constraints: Sequence[int] | Ints | Bools) -> Terms:
        """The polynomial of each of these scalar constraints, which are given by number or as a mask."""
        return self.polynomials.take(self.first[:-1][constraints])

    def without_objective(self) -> "Model":
        """The model with 0 for its objective."""
        return replace(self, polynomials=self.polynomials.replaced([0], Terms.of([{}])))

    def with_added(self, polynomials: Terms, relations: Relation | Ints) -> "Model":
        """The model with more scalar constraints, which have no names."""
        count = len(polynomials)
        return replace(
            self,
            polynomials=Terms.concatenate([self.polynomials, polynomials]),
            relations=np.append(self.relations, np.full(count, relations, np.int8)),
            sizes=np.append(self.sizes, np.ones(count, np.int64)),
            names=[*self.names, *[""] * count],
        )

    def with_constraints(self, chosen: Ints | Sequence[int]) -> "Model":
        """The model with only these constraints, in this order."""
        chosen = np.asarray(chosen, np.int64)
        polynomials = np.concatenate([[0], ranges(self.first[chosen], self.sizes[chosen] ** 2)])
        return replace(
            self,
            polynomials=self.polynomials.take(polynomials),
            relations=self.relations[chosen],
            sizes=self.sizes[chosen],
            names=[self.names[constraint] for constraint in chosen.tolist()],
            at_most=None if self.at_most is None else np.flatnonzero(np.isin(chosen, self.at_most)),
            locate=None,
        )
