"""Calibration, forecasts and sensitivity for any Simulator.

`fitting.fit` builds a `ForwardModel` and a `Problem`, and hands the problem to one of `methods/`.
The method's `Estimate` goes through `diagnostics` and becomes a `Fit`, which makes `forecasts`.
The methods share `likelihoods/`, `optimisation/` and `intervals/`.

A *point* has one value for each estimated parameter. The observations are one flat list, and
`predicted` has the model's value for each, with a row for each point.
"""
