"""How observations scatter around the model's values."""
