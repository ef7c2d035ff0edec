"""The library's functions, giving the compiler's own record in place of the user's `Relaxation`."""

import relaxgen as rg


def compile(problem, **options):
    return rg.compile(problem, **options)._compiled


def read_relaxation(path):
    return rg.read_relaxation(path)._compiled


def clique_graph(relaxation):
    return rg.Relaxation(getattr(relaxation, "_compiled", relaxation)).clique_graph()
