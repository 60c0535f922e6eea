"""Ready-made models. Each is a list of observations, priors, terms and constraints."""

from epiconvex.presets._adaptive import adaptive
from epiconvex.presets._nowcast import nowcast as nowcast
from epiconvex.presets._papers import epiinvert, periodic
from epiconvex.presets._regions import regions as regions
from epiconvex.presets._streams import ratio as ratio
from epiconvex.presets._streams import streams as streams

# The models for one case curve, which `fit` takes by name.
__all__ = ["adaptive", "epiinvert", "periodic"]
