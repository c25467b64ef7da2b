"""The level `mesa`: the process as a readable Mesa model with one agent for each person."""
