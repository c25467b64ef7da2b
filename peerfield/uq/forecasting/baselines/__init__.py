"""Forecasts of one series from its own past, with no model of how behaviour spreads."""
