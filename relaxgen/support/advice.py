"""Advice on what to try next, without the options that the user has already given."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_in_force: ContextVar[Mapping[str, Any]] = ContextVar("options")


@contextmanager
def options_in_force(options: Mapping[str, Any]) -> Iterator[None]:
    """Tell all advice inside a `with` block which options hold, by their keywords."""
    token = _in_force.set(options)
    try:
        yield
    finally:
        _in_force.reset(token)


class Advice:
    """Alternatives, each with the values of the options under which it would change nothing.

    As text, it is those alternatives that the options in force leave open.
    """

    def __init__(self, alternatives: Mapping[str, Mapping[str, tuple[Any, ...]]]) -> None:
        self._alternatives = alternatives

    def __str__(self) -> str:
        options = _in_force.get(None)
        return " or ".join(
            text
            for text, heeded in self._alternatives.items()
            if options is None or any(options.get(name) not in values for name, values in heeded.items())
        )


SMALLER_SDP = Advice(
    {
        "lower --order": {"order": (None, "min", 1)},
        "use more sparsity (--cs mf --ts md)": {"cs": ("mf",), "ts": ("md",)},
    }
)


def with_advice(cause: str, *alternatives: str | Advice) -> str:
    """The cause, and then the alternatives that are left."""
    return "; ".join(filter(None, (cause, ", or ".join(filter(None, map(str, alternatives))))))
