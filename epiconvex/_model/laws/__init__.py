"""Laws of the noise, and their likelihood for reported counts."""
