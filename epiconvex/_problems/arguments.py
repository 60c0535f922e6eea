"""The type of `regions`, under the name by which the studies import it."""

from epiconvex._problems.regions.separately import Regions as Regions
