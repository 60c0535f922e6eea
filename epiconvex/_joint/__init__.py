"""Regions fitted jointly."""
