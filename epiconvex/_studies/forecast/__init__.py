"""Forecasts of the next 28 days, and their backtest."""
