"""Warnings for arguments that a study accepts, but that have no effect on it."""

import warnings
from collections.abc import Mapping, Sized

from epiconvex._errors import EpiconvexWarning

_POSTERIOR = {"draws": None, "seed": 0, "serial_interval_draws": (), "delay_draws": ()}


def warn_unused(reason: str, defaults: Mapping[str, object], **given: object) -> None:
    """An argument that differs from its default was meant to have an effect."""
    for name in filter(given.__contains__, defaults):
        value, default = given[name], defaults[name]
        if len(value) if default == () and isinstance(value, Sized) else value != default:
            message = f"{name} has no effect, since {reason}. Leave it out."
            warnings.warn(message, EpiconvexWarning, stacklevel=3)


def posterior_options(options: Mapping[str, object], interval: str) -> dict[str, object]:
    """The defaults of the options of `fit` that bear only on limits, for a study without draws.

    `interval` names the limits that the study gives anyway.
    """
    return _POSTERIOR | {"interval": interval if options.get("interval") == interval else "auto"}
