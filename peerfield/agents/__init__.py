"""The stochastic process, as Mesa agents and as compiled arrays.

The two engines are in `mesa/` and `compiled/`. The files here are what they share.
"""
