"""The delay and the ratio between two streams."""
