"""AMPL's .nl problems and .sol answers, which Pyomo and JuMP use too.

Both are described by D. M. Gay: "Writing .nl Files" (https://ampl.github.io/nlwrite.pdf), and "Hooking Your
Solver to AMPL" (https://ampl.com/REFS/hooking2.pdf).
"""
