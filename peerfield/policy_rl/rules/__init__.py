"""A rule of a few lines that comes close to a policy, and can itself be played."""
