"""Files and Python objects become dated counts."""
