"""`abc-smc`: approximate Bayesian computation by sequential Monte Carlo (Toni and others 2009).

A particle's *position* is a point, followed by the logs of the noise parameters if noise is added
to the runs. Each generation also estimates the *evidence*: the prior chance of coming within its
tolerance. Start reading at `method`.
"""
