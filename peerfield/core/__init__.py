"""The Simulator and Level protocols with their base classes, the Result, and the budget."""
