"""Errors, limits, files, compilation and workers: what every other layer stands on."""
