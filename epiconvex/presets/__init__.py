"""Ready-made models. Each is written with the public modelling layer alone."""

from epiconvex.presets._adaptive import adaptive
from epiconvex.presets._papers import epiinvert, periodic

__all__ = ["adaptive", "epiinvert", "periodic"]
