"""Calibration, forecasts and sensitivity for any Simulator."""
