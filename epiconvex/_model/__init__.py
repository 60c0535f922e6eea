"""The modelling layer: models, their context and serial intervals."""
