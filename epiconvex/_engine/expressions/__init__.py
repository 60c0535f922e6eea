"""A program's CVXPY expressions as sparse matrices, with their derivatives."""
