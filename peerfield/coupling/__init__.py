"""Zoom, Russian Doll and Collaboration: levels joined into something that is a Level again."""
