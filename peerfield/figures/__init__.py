"""The figures that a model and a result draw of themselves, and the look that all share."""
