"""The law of the residuals."""
