"""The polynomials that users write problems with."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self, overload

import numpy as np

from relaxgen.algebra import expansion as exact
from relaxgen.algebra.exact import Exact, Gaussian, reciprocal, to_exact
from relaxgen.algebra.expansion import Expansion
from relaxgen.algebra.model import Relation
from relaxgen.algebra.terms import Terms
from relaxgen.errors import InputError
from relaxgen.modelling import calculus, display
from relaxgen.modelling.array import PolynomialArray, apply_ufunc
from relaxgen.modelling.calls import Call, Calls, calls_in, variables_in
from relaxgen.modelling.constraints import Constraint
from relaxgen.modelling.convert import Packed, Parts, symbols_in, to_terms
from relaxgen.modelling.interchange import Interchange
from relaxgen.modelling.operands import Array, NeverMasked, Scalar, refuse_masked
from relaxgen.modelling.supports import pack_terms
from relaxgen.modelling.symbols import (
    adjoint,
    alphabet_of,
    declared,
    is_average,
    name_of,
    natural_key,
    reduced,
)

_FEW_TERMS = 8  # a sum or multiple with more is put off until its terms are needed
_PACKED_TERMS = 200  # `from_terms` keeps more in arrays
_HASH_FACTOR = 1_000_003
_NO_CALLS: frozenset[str] = frozenset()


class Polynomial(Interchange, NeverMasked):
    """An immutable polynomial with exact coefficients, in variables and in functions of them.

    Most polynomials come from `variables` and the operators ``+ - * / **``, and large ones from
    `from_terms`. Comparing two with ``<=``, ``>=`` or ``==`` gives a constraint. A float stands for
    its shortest decimal, so 0.1 is 1/10.

    A quotient, a power that is not a whole number from 0 up, `abs`, `sqrt`, `exp`, `log`, `sin` or
    `cos` of real variables is one factor of a term, as a variable is. A `Problem` takes these, and is
    confined to where they are defined, even if their terms cancel.

    Parameters
    ----------
    value : number or Polynomial, default 0
        The constant, or the polynomial to copy.

    Examples
    --------
    >>> import relaxgen as rg
    >>> x, y = rg.variables("x"), rg.variables("y")
    >>> (x + y / 3) ** 2
    x^2 + 2/3*x*y + 1/9*y^2
    >>> x * y <= rg.Polynomial(1)
    -x*y + 1 >= 0
    >>> x / y + abs(x - 1)
    x*y^-1 + abs(x - 1)
    """

    # The value is the sum of `_loose`, the `_packs`, and the multiples in `_pending`.
    __slots__ = ("_calls", "_factors", "_loose", "_packs", "_pending")
    _loose: Expansion
    _packs: tuple[Packed, ...]
    _pending: tuple[tuple[Exact, "Polynomial"], ...]
    _calls: frozenset[str]
    """The functions that confine its domain, even if they have cancelled. `_parts` adds the pending ones."""
    _factors: tuple[tuple["Polynomial", int], ...]
    """How a product of short sums was formed, with exponents, so that it divides factor by factor."""

    def __init__(self, value: "Polynomial | Scalar | Array" = 0) -> None:
        same = as_polynomial(value)
        self._loose, self._packs, self._pending = same._loose, same._packs, same._pending
        self._calls, self._factors = same._calls, same._factors

    @staticmethod
    def from_terms(variables: Any, supports: Any, coefficients: Any) -> "Polynomial":
        """Build a polynomial from a list of terms, which is the fastest way to a large one.

        Parameters
        ----------
        variables : array_like of Polynomial
            The variables that the supports refer to. A matrix is read by rows.
        supports : iterable of sequences of int, or 2-D array of int
            For each term, one index into `variables` for each factor: [0, 0, 2] is x1²·x3.
        coefficients : array_like of numbers
            One for each term. Terms with the same monomial add up.

        Returns
        -------
        Polynomial

        Examples
        --------
        >>> import relaxgen as rg
        >>> rg.Polynomial.from_terms(rg.variables("x", 3), [[0, 0, 2], [1], []], [1, -2, 0.5])
        x1^2*x3 - 2*x2 + 0.5
        """
        flat = np.ravel(variables) if not isinstance(variables, Sequence) else variables
        pack = pack_terms(lambda index: symbol_in(flat[index]), len(flat), supports, coefficients)
        return wrap({}, (pack,)) if len(pack.monomials) > _PACKED_TERMS else wrap(pack.expansion())

    @property
    def degree(self) -> int:
        """The largest number of factors in a term, and 0 for any constant.

        Examples
        --------
        >>> import relaxgen as rg
        >>> x = rg.variables("x", 2)
        >>> (x[0] ** 2 * x[1] + 1).degree
        3
        """
        loose, packs = self._parts()
        return int(self._collected().degrees[0]) if packs else exact.degree(loose)

    @property
    def variables(self) -> PolynomialArray:
        """The variables that occur, as a `PolynomialArray` sorted by name, with x2 before x10.

        Examples
        --------
        >>> import relaxgen as rg
        >>> x = rg.variables("x", 10)
        >>> (x[9] * x[1]).variables
        [x2, x10]
        """
        return variables_of(sorted(set(map(declared, variables_in(symbols_in([self])))), key=natural_key))

    def terms(self) -> Iterator[tuple["Polynomial", Any]]:
        """Iterate over the terms, in no particular order.

        Yields
        ------
        monomial : Polynomial
        coefficient : int, Fraction or complex

        Examples
        --------
        >>> import relaxgen as rg
        >>> x = rg.variables("x")
        >>> dict((3 * x**2 + 0.5).terms())
        {x^2: 3, 1: Fraction(1, 2)}
        """
        for word, value in self._expansion().items():
            yield wrap({word: 1}), complex(value) if isinstance(value, Gaussian) else value

    def equals(self, other: "Polynomial | Scalar") -> bool:
        """Whether two are the same polynomial. ``p == q`` is a constraint instead.

        Parameters
        ----------
        other : Polynomial or number

        Returns
        -------
        bool

        Examples
        --------
        >>> import relaxgen as rg
        >>> x = rg.variables("x")
        >>> (x + 1).equals(1 + x), x.equals(1)
        (True, False)
        """
        return self._expansion() == as_polynomial(other)._expansion()

    def conj(self) -> "Polynomial":
        """The complex conjugate, which for operators is the adjoint. Also spelled `conjugate`.

        Returns
        -------
        Polynomial

        Examples
        --------
        >>> import relaxgen as rg
        >>> A = rg.variables("A", 2, "operator")
        >>> (2j * A[0] * A[1]).conj()
        -2j*A2*A1
        """
        return wrap(calculus.conjugate(self._expansion()), calls=self._calls)

    conjugate = conj

    @property
    def real(self) -> "Polynomial":
        """The real or Hermitian part, (p + p*)/2.

        Examples
        --------
        >>> import relaxgen as rg
        >>> rg.variables("z", kind="complex").real
        0.5*z + 0.5*conj(z)
        """
        return _sum(self, self.conj(), 1)._times(reciprocal(2))

    @property
    def imag(self) -> "Polynomial":
        """The imaginary part, (p − p*)/2i.

        Examples
        --------
        >>> import relaxgen as rg
        >>> ((1 + 2j) * rg.variables("x")).imag
        2*x
        """
        return _sum(self, self.conj(), -1)._times(reciprocal(Gaussian(0, 2)))

    def diff(self, by: Any) -> Any:
        """Differentiate.

        Parameters
        ----------
        by : Polynomial or array_like of Polynomial
            A variable or several, but no operator. z and conj(z) count as independent.

        Returns
        -------
        Polynomial or PolynomialArray
            The partial derivatives, in the shape of `by`.

        Examples
        --------
        >>> import relaxgen as rg
        >>> x = rg.variables("x", 2)
        >>> (x[0] ** 2 * x[1]).diff(x)
        [2*x1*x2, x1^2]
        """
        chosen = np.array(by, object)
        found = calculus.derivatives(self._expansion(), [symbol_in(variable) for variable in chosen.flat])
        return PolynomialArray([wrap(each, calls=self._calls) for each in found]).reshape(chosen.shape)[()]

    def __float__(self) -> float:
        terms = self._expansion()
        if any(terms) or isinstance(value := terms.get((), 0), Gaussian):
            raise TypeError(f"only a real constant converts to a float, and not {self!r:.60}")
        return float(value)

    def integrate(self, over: Any, low: Any, high: Any) -> "Polynomial":
        """Integrate exactly, over a box.

        Parameters
        ----------
        over : Polynomial or array_like of Polynomial
            A real variable or several. The first is integrated first.
        low, high : number, Polynomial or array_like of them
            The limits, of the same shape or one for all. They may hold other variables, such as later ones.

        Returns
        -------
        Polynomial
            In the variables that are left, and in any unknowns. A constant converts to a `float`.

        Examples
        --------
        >>> import relaxgen as rg
        >>> x = rg.variables("x", 2)
        >>> (3 * x[0] ** 2 * x[1]).integrate(x[0], -1, 1)
        2*x2
        >>> float((x[0] * x[1]).integrate(x, 0, [x[1], 2]))
        2.0
        """
        terms, operands = self._expansion(), [self]
        lows, highs = (_pairs(over, limits, samples=False) for limits in (low, high))
        for (variable, start), (_, end) in zip(lows, highs, strict=True):
            operands += map(as_polynomial, (start, end))
            terms = calculus.integral(terms, symbol_in(variable), *(at._expansion() for at in operands[-2:]))
        return wrap(terms, calls=frozenset().union(*(operand._domain() for operand in operands)))

    def subs(self, old: Any, new: Any = None) -> "Polynomial":
        """Replace variables by polynomials or numbers, all at once.

        Parameters
        ----------
        old : mapping, Polynomial or array_like of Polynomial
            A dictionary from variables or their names to replacements, or else the variables alone.
        new : array_like, optional
            If `old` holds variables, their replacements: of the same shape, or one for all.

        Returns
        -------
        Polynomial

        Examples
        --------
        >>> import relaxgen as rg
        >>> x = rg.variables("x", 2)
        >>> (x[0] ** 2 + x[1]).subs({x[1]: 3})
        x1^2 + 3
        >>> (x[0] ** 2 + x[1]).subs(x, x[::-1])
        x2^2 + x1
        """
        symbols = variables_in(symbols_in([self]) | self._domain())
        by_name = {name_of(s): s for symbol in symbols for s in (symbol, adjoint(symbol))}
        given = {
            by_name.get(key, "") if isinstance(key, str) else symbol_in(key): as_polynomial(value)
            for key, value in _pairs(old, new, samples=False)
        }
        given.pop("", None)
        values = {symbol: value._expansion() for symbol, value in given.items()}
        return _derived(
            lambda calls: calculus.substitute(self._expansion(), values, calls, [*self._calls]),
            *given.values(),
        )

    def evaluate(self, point: Any, values: Any = None) -> Any:
        """Compute the value in floating point. Calling the polynomial does the same.

        Parameters
        ----------
        point : mapping, Polynomial or array_like of Polynomial
            A dictionary from variables or their names to values, such as `Result.point`, or else the
            variables alone. A variable's value may be an array of samples, and an operator's a matrix.
        values : array_like, optional
            If `point` holds variables, their values. Further axes hold samples or matrices.

        Returns
        -------
        float, complex or ndarray

        Examples
        --------
        >>> import relaxgen as rg
        >>> x = rg.variables("x", 2)
        >>> (x @ x).evaluate({"x1": 3, "x2": 4})
        25.0
        >>> (x @ x)(x, [[0, 1, 2], [1, 1, 1]])
        array([1., 2., 5.])
        """
        pairs = _pairs(point, values, samples=True)
        named = {key if isinstance(key, str) else name_of(symbol_in(key)): value for key, value in pairs}
        return calculus.evaluate(self._expansion(), named)

    __call__ = evaluate

    @overload
    def __add__(self, other: "Polynomial | Scalar") -> "Polynomial": ...
    @overload
    def __add__(self, other: Array) -> PolynomialArray: ...
    def __add__(self, other: Any) -> Any:
        right = _coerced(other)
        return NotImplemented if right is None else _sum(self, right, 1)

    def __radd__(self, other: Scalar) -> "Polynomial":
        return self.__add__(other)

    @overload
    def __sub__(self, other: "Polynomial | Scalar") -> "Polynomial": ...
    @overload
    def __sub__(self, other: Array) -> PolynomialArray: ...
    def __sub__(self, other: Any) -> Any:
        right = _coerced(other)
        return NotImplemented if right is None else _sum(self, right, -1)

    def __rsub__(self, other: Scalar) -> "Polynomial":
        left = _coerced(other)
        return NotImplemented if left is None else _sum(left, self, -1)

    def __neg__(self) -> "Polynomial":
        return self._times(-1)

    def __pos__(self) -> "Polynomial":
        return self

    @overload
    def __mul__(self, other: "Polynomial | Scalar") -> "Polynomial": ...
    @overload
    def __mul__(self, other: Array) -> PolynomialArray: ...
    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Polynomial):
            return self.__rmul__(other)
        product = wrap(exact.multiply(self._expansion(), other._expansion(), reduced))
        if self._calls or other._calls:
            product._calls = self._calls | other._calls
        if len(product._loose) > 1:
            product._factors = _short_factors((self, 1), (other, 1))
        return product

    def __rmul__(self, other: Scalar) -> "Polynomial":
        factor = _number(other)
        if factor is None:
            return NotImplemented
        return self * as_polynomial(factor) if self._factors else self._times(factor)

    @overload
    def __truediv__(self, other: "Polynomial | Scalar") -> "Polynomial": ...
    @overload
    def __truediv__(self, other: Array) -> PolynomialArray: ...
    def __truediv__(self, other: Any) -> Any:
        divisor = _coerced(other)
        if divisor is None:
            return NotImplemented
        if not divisor:
            raise InputError("division by zero")
        if not (divisor.degree or divisor._calls):
            return self * reciprocal(divisor._expansion()[()])  # type: ignore[operator]
        return self * divisor**-1

    def __rtruediv__(self, other: Scalar) -> "Polynomial":
        left = _coerced(other)
        return NotImplemented if left is None else left / self

    @overload
    def __pow__(self, exponent: "Polynomial | Scalar") -> "Polynomial": ...
    @overload
    def __pow__(self, exponent: Array) -> PolynomialArray: ...
    def __pow__(self, exponent: Any) -> Any:
        if isinstance(exponent, np.ndarray):
            return NotImplemented
        terms, value = self._expansion(), _number(exponent)
        whole = int(value.real) if value is not None and value == int(value.real) else None
        if whole is not None and whole < 0 and self._factors:
            return math.prod((f ** (times * whole) for f, times in self._factors), start=Polynomial(1))
        if whole is None or whole < 0 or self._calls:
            times = as_polynomial(exponent)
            power = _derived(lambda calls: calls.power(terms, times._expansion()), self, times)
        else:
            power = wrap(exact.power(terms, whole, reduced))
        if whole is not None and whole > 0 and len(power._loose) > 1:
            power._factors = _short_factors((self, whole))
        return power

    def __rpow__(self, base: Scalar) -> "Polynomial":
        left = _coerced(base)
        return NotImplemented if left is None else left**self

    def __abs__(self) -> "Polynomial":
        return self._applied("abs")

    def __xor__(self, other: Any) -> Any:
        raise InputError("write a power as x**2 in Python, not x^2")

    @overload
    def __ge__(self, other: "Polynomial | Scalar") -> Constraint: ...
    @overload
    def __ge__(self, other: Array) -> PolynomialArray: ...  # type: ignore[misc]
    def __ge__(self, other: Any) -> Any:
        return _compared(self, _coerced(other), Relation.NONNEGATIVE)

    @overload
    def __le__(self, other: "Polynomial | Scalar") -> Constraint: ...
    @overload
    def __le__(self, other: Array) -> PolynomialArray: ...  # type: ignore[misc]
    def __le__(self, other: Any) -> Any:
        return _compared(_coerced(other), self, Relation.NONNEGATIVE, at_most=True)

    def __eq__(self, other: object) -> Constraint:  # type: ignore[override]
        equality: Constraint = _compared(self, _coerced(other), Relation.ZERO)
        return equality

    def __ne__(self, other: object) -> bool:
        right = _coerced(other)
        return NotImplemented if right is None else not self.equals(right)

    def __lt__(self, other: Any) -> Any:
        raise InputError("a strict inequality cannot be a constraint; write <= or >=")

    __gt__ = __lt__

    def __hash__(self) -> int:
        terms = self._expansion()
        if not exact.degree(terms):
            return hash(terms.get((), 0))
        # −1 and −2 have one hash, and a dictionary would then test the truth of −x == −2x.
        return hash(frozenset((word, value * _HASH_FACTOR) for word, value in terms.items()))

    def __bool__(self) -> bool:
        """Whether it is not the zero polynomial."""
        return bool(self._expansion())

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, options)

    def __reduce__(self) -> tuple[Any, ...]:
        # Inner functions come first, so that pickling need not recurse through a long chain of them.
        return _unpickled, (calls_in(self._domain()), self._expansion())

    def __repr__(self) -> str:
        return f"<Polynomial: {self._summary()}>" if self._parts()[1] else display.text(self._loose)

    def _latex(self) -> str:
        return rf"(\text{{{self._summary()}}})" if self._parts()[1] else display.latex(self._loose)

    def _repr_latex_(self) -> str:
        return f"${self._latex()}$"

    def _summary(self) -> str:
        terms = self._collected()
        return f"{terms.lengths[0]:,} terms of degree up to {terms.degrees[0]}"

    def _collected(self) -> Terms:
        symbols = symbols_in([self])
        return to_terms(
            [self], alphabet_of(variables_in(symbols)), [*calls_in(symbols), *filter(is_average, symbols)]
        )

    @classmethod
    def _made_by(cls, make: Callable[[Calls], Expansion]) -> Self:
        return cls(_derived(make))

    def _applied(self, name: str) -> "Polynomial":
        return _derived(lambda calls: calls.apply(name, self._expansion()), self)

    def _domain(self) -> frozenset[str]:
        """Functions that must be defined where this is, beside any that its terms hold."""
        self._parts()
        return self._calls

    def _times(self, factor: Exact) -> "Polynomial":
        if not (self._pending or self._packs or len(self._loose) > _FEW_TERMS):
            return wrap(exact.scaled(self._loose, factor), calls=self._calls)
        return wrap({}, (), ((factor, self),))

    def _parts(self) -> Parts:
        """Carry out the pending sums, visiting a polynomial once however often it is used."""
        if self._pending:
            loose: Expansion = {}
            packs: list[Packed] = []
            summands = _summands(self)
            for factor, part in summands:
                exact.add_into(loose, part._loose, factor)
                packs += [pack.scaled(factor) for pack in part._packs if factor]
            self._calls = _NO_CALLS.union(*(part._calls for _, part in summands if part._calls)) or _NO_CALLS
            self._loose, self._packs, self._pending = loose, tuple(packs), ()
        return self._loose, self._packs

    def _expansion(self) -> Expansion:
        """Every term, exactly. Callers must not change it."""
        if self._pending or self._packs:
            loose, packs = self._parts()
            total = dict(loose) if packs else loose
            for pack in packs:
                exact.add_into(total, pack.expansion())
            self._loose, self._packs = total, ()
        return self._loose


def wrap(
    loose: Expansion,
    packs: tuple[Packed, ...] = (),
    pending: tuple[tuple[Exact, Polynomial], ...] = (),
    calls: frozenset[str] = _NO_CALLS,
) -> Polynomial:
    """The polynomial with these parts, which it keeps."""
    made = object.__new__(Polynomial)
    made._loose, made._packs, made._pending = loose, packs, pending
    made._calls, made._factors = calls, ()
    return made


def _derived(make: Callable[[Calls], Expansion], *operands: Polynomial) -> Polynomial:
    """The polynomial that `make` gives. Its domain is that of the operands and of the functions applied."""
    calls = Calls()
    terms = make(calls)
    inside = (exact.letters_of(call.definition.argument) for call in calls.made)
    inherited = _NO_CALLS.union(*(operand._domain() for operand in operands)).difference(*inside)
    return wrap(terms, calls=inherited | calls.made)


def _unpickled(calls: list[Call], terms: Expansion) -> Polynomial:
    return wrap(terms, calls=frozenset(calls))


def _short_factors(*powers: tuple[Polynomial, int]) -> tuple[tuple[Polynomial, int], ...]:
    """The value of `Polynomial._factors` for a product of powers: empty if there are many or long ones."""
    flat = tuple((f, n * times) for base, times in powers for f, n in base._factors or ((base, 1),))
    return flat if len(flat) <= _FEW_TERMS and all(len(f._loose) <= _FEW_TERMS for f, _ in flat) else ()


def variables_of(symbols: Sequence[str]) -> PolynomialArray:
    return np.fromiter((wrap({(s,): 1}) for s in symbols), object, len(symbols)).view(PolynomialArray)


def as_polynomial(value: Any) -> Polynomial:
    """A polynomial, a number, or an array that holds just one of those."""
    found = _coerced(value.flat[0] if isinstance(value, np.ndarray) and value.size == 1 else value)
    if found is None:
        what = f"an array of shape {value.shape}" if isinstance(value, np.ndarray) else f"{value!r:.80}"
        raise InputError(f"expected a polynomial or a number, not {what}")
    return found


def flattened(nested: Any) -> Iterator[Polynomial]:
    """The polynomials in any nesting of lists and arrays."""
    if isinstance(nested, Iterable) and not isinstance(nested, str):
        for item in nested.flat if isinstance(nested, np.ndarray) else nested:
            yield from flattened(item)
    else:
        yield as_polynomial(nested)


def symbol_in(variable: Any) -> str:
    """The symbol of a polynomial that is one variable."""
    if isinstance(variable, Polynomial) and len(terms := variable._expansion()) == 1:
        ((word, value),) = terms.items()
        if len(word) == 1 and value == 1:
            return str(word[0])
    raise InputError(f"expected a variable, not {variable!r:.80}")


def _number(value: Any) -> Exact | None:
    try:
        return to_exact(value)
    except TypeError:
        refuse_masked(value)
        return None


def _coerced(value: Any) -> Polynomial | None:
    if isinstance(value, Polynomial):
        return value
    if (convert := getattr(value, "_as_polynomial", None)) is not None:  # An `Average`.
        found: Polynomial = convert()
        return found
    number = _number(value)
    return None if number is None else wrap({(): number} if number else {})


def _sum(left: Polynomial, right: Polynomial, sign: int) -> Polynomial:
    lazy = left._pending or right._pending or left._packs or right._packs
    if lazy or len(left._loose) + len(right._loose) > _FEW_TERMS:
        return wrap({}, (), ((1, left), (sign, right)))
    total = dict(left._loose)
    exact.add_into(total, right._loose, sign)
    return wrap(total, calls=left._calls | right._calls if right._calls else left._calls)


def _compared(
    left: Polynomial | None, right: Polynomial | None, relation: Relation, at_most: bool = False
) -> Any:
    if left is None or right is None:
        return NotImplemented
    return Constraint([_sum(left, right, -1)], relation, at_most=at_most)


def _summands(root: Polynomial) -> list[tuple[Exact, Polynomial]]:
    """The finished polynomials under a pending sum, from left to right, each with its whole factor."""
    order, seen, stack = [], set(), [(root, False)]
    while stack:  # lists every polynomial after those it is made of
        node, finished = stack.pop()
        if finished:
            order.append(node)
        elif id(node) not in seen:
            seen.add(id(node))
            stack.append((node, True))
            stack += [(part, False) for _, part in node._pending[::-1]]
    factors: dict[int, Exact] = {id(root): 1}
    for node in reversed(order):
        for factor, part in node._pending:
            factors[id(part)] = factors.get(id(part), 0) + factors[id(node)] * factor
    return [(factors[id(node)], node) for node in order if not node._pending]


def _pairs(keys: Any, values: Any, samples: bool) -> list[tuple[Any, Any]]:
    """From a mapping, or from an array of variables and one of values, which may have further axes."""
    if values is None:
        if not isinstance(keys, Mapping):
            raise InputError("give a dictionary from variables or names to values, or variables and values")
        return list(keys.items())
    refuse_masked(values)
    keys, values = np.array(keys, object), np.asarray(values, None if samples else object)
    if values.ndim == 0:
        values = np.broadcast_to(values, keys.shape)
    if (values.shape[: keys.ndim] if samples else values.shape) != keys.shape:
        raise InputError(f"the variables have shape {keys.shape}, but their values have {values.shape}")
    return [(keys[at], values[at]) for at in np.ndindex(keys.shape)]
