"""Many regions, fitted separately or jointly."""
