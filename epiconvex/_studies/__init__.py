"""What is done with fits: noise, simulation, forecasts, replays and comparisons."""
