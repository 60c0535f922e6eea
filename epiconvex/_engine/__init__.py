"""The engine: it minimises a declared program, and knows no signal or term by name."""
