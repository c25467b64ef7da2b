"""The ways to learn a policy: `search` for schedules, `direct`, and `ppo`, which needs torch."""
