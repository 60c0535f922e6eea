"""Sparse matrices, normal equations and their factors."""
