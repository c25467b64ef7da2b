"""Figures, HTML reports and saved result folders."""
