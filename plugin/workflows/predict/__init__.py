"""Training a predictor, and early warnings from it."""
