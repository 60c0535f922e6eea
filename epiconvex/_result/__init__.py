"""A solution becomes a Fit, with its interval, and is stored."""
