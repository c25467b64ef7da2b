"""Choosing a level by name, running it, and comparing levels."""
