"""The planned-behaviour model as agents: compiled, and readable in Mesa."""
