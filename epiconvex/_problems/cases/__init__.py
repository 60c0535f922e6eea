"""One case curve: `fit`, with its limits, indicators, summary and figures."""
