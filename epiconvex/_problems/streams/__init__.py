"""Several streams of one epidemic: R by date of infection, and delays and ratios."""
