"""The level `agents`: the stochastic process on arrays, in compiled kernels."""
