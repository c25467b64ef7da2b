"""Finding the best fit: `multistart` picks the starts, and `levenberg_marquardt` goes from each."""
