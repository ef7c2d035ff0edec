"""The measurement operators of a Bell scenario."""

import math
from collections.abc import Sequence
from itertools import combinations
from numbers import Integral
from string import ascii_uppercase
from typing import Any

from relaxgen.errors import InputError
from relaxgen.modelling.constraints import Constraints
from relaxgen.modelling.polynomial import Polynomial
from relaxgen.modelling.problem import Problem
from relaxgen.modelling.variables import Objective, variables


class BellScenario:
    """The measurement operators of parties A, B, … who each choose a setting and see an outcome.

    Parties, settings and outcomes all count from 0. A measurement with two outcomes is one involution,
    such as A1 for party A's setting 0. Any other has a projector for each outcome but the last, such as
    A1_1 and A1_2.

    Parameters
    ----------
    parties : int, default 2
        The number of parties, up to 26.
    settings : int or sequence of int, default 2
        The number of settings: one for all parties, or one for each.
    outcomes : int or sequence, default 2
        The number of outcomes: one for all, or for each party one number or one for each setting.

    Attributes
    ----------
    outcomes : tuple of tuples of int
        The number of outcomes, by party and setting.

    Examples
    --------
    Tsirelson's bound on the CHSH inequality is 2√2.

    >>> import relaxgen as rg
    >>> bell = rg.BellScenario(parties=2, settings=2, outcomes=2)
    >>> A, B = ([bell.observable(party, setting) for setting in (0, 1)] for party in (0, 1))
    >>> chsh = A[0] * (B[0] + B[1]) + A[1] * (B[0] - B[1])
    >>> round(rg.solve(bell.problem(maximize=chsh)).bound, 3)
    2.828
    """

    outcomes: tuple[tuple[int, ...], ...]
    """The number of outcomes, by party and setting."""

    def __init__(
        self,
        parties: int = 2,
        settings: int | Sequence[int] = 2,
        outcomes: int | Sequence[int | Sequence[int]] = 2,
    ) -> None:
        if _count(parties, 1, "parties") > len(ascii_uppercase):
            raise InputError(f"parties are named A to Z, so there cannot be {parties}")
        names = ascii_uppercase[:parties]
        by_party = zip(
            names, _each(settings, parties, "settings"), _each(outcomes, parties, "outcomes"), strict=True
        )
        self.outcomes = tuple(
            tuple(
                _count(k, 2, "outcomes")
                for k in _each(counts, _count(m, 1, "settings"), f"{name}'s outcomes")
            )
            for name, m, counts in by_party
        )
        self._operators: list[list[list[Polynomial]]] = [
            [
                [variables(f"{name}{setting}", None, "involution")]
                if count == 2
                else list(variables(f"{name}{setting}", count - 1, "projector"))
                for setting, count in enumerate(counts, 1)
            ]
            for name, counts in zip(names, self.outcomes, strict=True)
        ]

    def projector(self, party: int, setting: int, outcome: int) -> Polynomial:
        """The projector onto one outcome of a measurement.

        Parameters
        ----------
        party, setting, outcome : int
            Each counts from 0.

        Returns
        -------
        Polynomial

        Examples
        --------
        >>> import relaxgen as rg
        >>> rg.BellScenario(outcomes=3).projector(party=1, setting=0, outcome=2)
        -B1_1 - B1_2 + 1
        """
        operators = self._measurement(party, setting)
        count = self.outcomes[party][setting]
        _index(outcome, count, "outcome")
        projectors = [(1 + operators[0]) / 2] if count == 2 else operators
        return Polynomial(projectors[outcome] if outcome < count - 1 else 1 - sum(projectors))

    def observable(self, party: int, setting: int) -> Polynomial:
        """The observable of a measurement with two outcomes: +1 on outcome 0, and −1 on outcome 1.

        Parameters
        ----------
        party, setting : int
            Each counts from 0.

        Returns
        -------
        Polynomial

        Examples
        --------
        >>> import relaxgen as rg
        >>> rg.BellScenario().observable(party=0, setting=1)
        A2
        """
        operators = self._measurement(party, setting)
        if len(operators) > 1:
            raise InputError(f"a ±1 observable needs 2 outcomes, not {len(operators) + 1}; use projector")
        return operators[0]

    def probability(self, outcomes: Sequence[int | None], settings: Sequence[int | None]) -> Polynomial:
        """The operator whose expectation is the probability p(outcomes | settings).

        Parameters
        ----------
        outcomes, settings : sequence of int or None
            One for each party. An outcome of None leaves that party out, which gives a marginal.

        Returns
        -------
        Polynomial

        Examples
        --------
        >>> import relaxgen as rg
        >>> bell = rg.BellScenario(outcomes=3)
        >>> bell.probability((0, 1), (0, 0))
        A1_1*B1_2
        >>> bell.probability((0, None), (1, None))
        A2_1
        """
        if not len(outcomes) == len(settings) == len(self.outcomes):
            raise InputError(f"give an outcome and a setting for each of the {len(self.outcomes)} parties")
        chosen: list[tuple[Any, Any]] = list(zip(settings, outcomes, strict=True))
        factors = [self.projector(party, x, a) for party, (x, a) in enumerate(chosen) if a is not None]
        return math.prod(factors, start=Polynomial(1))

    def problem(
        self,
        *,
        minimize: Objective | None = None,
        maximize: Objective | None = None,
        subject_to: Constraints = (),
        independent: Sequence[int] = (),
    ) -> Problem:
        """Make a problem in which the parties commute and the outcomes of a measurement are orthogonal.

        Parameters
        ----------
        minimize, maximize : Polynomial
            The objective. Give exactly one of the two.
        subject_to : constraints, optional
            Further constraints, as in `Problem`. Write observed statistics with `expect`.
        independent : sequence of int, optional
            Parties that share no source, so that their state is a product, as in `Problem`.

        Returns
        -------
        Problem

        Examples
        --------
        >>> import relaxgen as rg
        >>> bell = rg.BellScenario()
        >>> A, B = bell.observable(0, 0), bell.observable(1, 0)
        >>> bell.problem(maximize=A * B, subject_to=rg.expect(A) == 0)
        <Problem: maximize degree 2 in 4 variables, 1 constraint>
        """
        measurements = [measurement for party in self._operators for measurement in party]
        orthogonal = [p * q == 0 for projectors in measurements for p, q in combinations(projectors, 2)]
        commute = self._operators if len(self._operators) > 1 else ()
        return Problem(
            minimize=minimize,
            maximize=maximize,
            subject_to=[subject_to, orthogonal],
            commute=commute,
            independent=[
                self._operators[_index(party, len(self.outcomes), "party")] for party in independent
            ],
        )

    def _measurement(self, party: int, setting: int) -> list[Polynomial]:
        measurements = self._operators[_index(party, len(self.outcomes), "party")]
        return measurements[_index(setting, len(measurements), "setting")]

    def __repr__(self) -> str:
        return f"<BellScenario: outcomes {[list(counts) for counts in self.outcomes]} by party and setting>"


def _each(value: Any, count: int, what: str) -> list[Any]:
    """A list of this length, or one value for all."""
    values = list(value) if hasattr(value, "__len__") else [value] * count
    if len(values) != count:
        raise InputError(f"{what} must be one number or a list of {count}, not a list of {len(values)}")
    return values


def _count(value: Any, least: int, what: str) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"the number of {what} must be a whole number from {least} up, not {value!r}")
    return int(value)


def _index(value: Any, count: int, what: str) -> int:
    if not isinstance(value, Integral) or not 0 <= int(value) < count:
        raise InputError(f"the {what} must be a whole number from 0 to {count - 1}, not {value!r}")
    return int(value)
