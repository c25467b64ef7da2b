"""The ways to learn a policy."""
