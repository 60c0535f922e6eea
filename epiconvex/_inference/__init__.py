"""From a minimum to an Estimate: learnt scales, limits and storage, for every model."""
