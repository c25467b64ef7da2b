"""Learning a policy within a budget, on any Level.

Importing this registers the gymnasium environment `peerfield/Policy-v0`.
"""

import gymnasium

gymnasium.register(
    "peerfield/Policy-v0",
    entry_point="peerfield.policy_rl.environment:PolicyEnv",
    vector_entry_point="peerfield.policy_rl.environment:PolicyVectorEnv",
)
