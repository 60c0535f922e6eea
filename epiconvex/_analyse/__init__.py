"""What is done with fits: noise, forecasts, simulations and studies."""
