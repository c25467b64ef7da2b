"""The stochastic process, as Mesa agents and as compiled arrays."""
