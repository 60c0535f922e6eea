"""Convex steps, and the two ways of iterating them."""
