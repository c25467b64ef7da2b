"""What the mean field says without being run: R0, equilibria and densities."""
