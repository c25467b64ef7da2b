"""Equations derived from a model, and their solvers.

The levels divide people in two ways. A *cohort* (`ode`, `sde`) holds people with the same
attributes: those of one *kind* in a table of people, and in one *cell* of drawn attributes. A
*class* (`pair`, `degree`) holds people with about the same degree.
"""
