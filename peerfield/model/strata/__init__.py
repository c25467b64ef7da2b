"""Repeating a model over age groups or regions: `[strata]` is written out as plain states."""
