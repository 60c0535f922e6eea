"""The eventual counts of the last dates, from the history of reporting."""
