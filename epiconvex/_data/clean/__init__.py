"""Reported counts become a complete daily curve, with every change on record."""
