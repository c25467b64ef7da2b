"""The search for the people who make the best seeds."""
