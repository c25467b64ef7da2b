"""The browser explorer, on Mesa's SolaraViz."""
