"""What a model is: its definition, and the model file."""
