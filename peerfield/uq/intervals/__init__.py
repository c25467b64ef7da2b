"""The uncertainty of an optimum: Wald's intervals, profile likelihoods, and draws from either."""
