"""Figures and text. Nothing is estimated here."""
