"""What a model is: expressions, the definition, the model file, protocols and results."""
