"""Expressions: the parser, trees, kinds, interval bounds and code generation."""
