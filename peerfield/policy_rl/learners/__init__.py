"""The ways to learn a policy: `search` for fixed schedules, and `ppo`, which needs torch."""
