"""The level `agents`: the stochastic process on arrays, in compiled kernels.

`tables` holds the model and `population` the people of a run. `direct_method` advances them in
continuous time, and `discrete_time` in steps. `engine` drives those kernels from Python.
"""
