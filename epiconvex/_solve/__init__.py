"""The alternating solver. It knows no term by name and no pandas."""
