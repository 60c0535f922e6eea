"""The laws of observations and priors. Start at `rows.py`, which is what the engine calls."""
