"""The library's functions, giving the compiler's own record in place of the user's `Relaxation`."""

import relaxgen as rg
from relaxgen.compiler.public import compiled_of


def compile(problem, **options):
    return compiled_of(rg.compile(problem, **options))


def read_relaxation(path):
    return compiled_of(rg.read_relaxation(path))


def clique_graph(relaxation):
    return rg.Relaxation(compiled_of(relaxation)).clique_graph()
