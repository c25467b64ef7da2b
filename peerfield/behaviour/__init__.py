"""Planned behaviour (Vinyals and others 2023): its agents and its mean field."""
