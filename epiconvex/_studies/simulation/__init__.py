"""Simulated epidemics, whose true R is known."""
