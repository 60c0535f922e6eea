"""Choosing a model's settings from the data."""
