"""Published serial intervals, by name. docs/method.md gives the source of every figure."""

from __future__ import annotations

from typing import Literal, NamedTuple


class Law(NamedTuple):
    """A law in days. Its mean and sd are those of the whole interval, `shift` included."""

    family: Literal["gamma", "normal"]
    mean: float
    sd: float
    shift: float = 0


TITLES = {
    "ma": "early COVID-19, Ma et al. 2020",
    "nishiura": "early COVID-19, Nishiura et al. 2020",
    "du": "early COVID-19, Du et al. 2020",
    "delta": "COVID-19 Delta, Backer et al. 2022",
    "omicron": "COVID-19 Omicron, Backer et al. 2022",
    "influenza": "influenza, Ferguson et al. 2005",
    "measles": "measles, Vink et al. 2014",
    "ebola": "Ebola, WHO Ebola Response Team 2015",
    "sars": "SARS, Lipsitch et al. 2003",
    "mers": "MERS, Cauchemez et al. 2016",
    "mpox": "mpox, Madewell et al. 2023",
    "smallpox": "smallpox, Vink et al. 2014",
}

LAWS = {
    # These two keep a little mass at lag 0, because the study saw such pairs.
    "delta": Law("gamma", 4.1, 2.8),
    "omicron": Law("gamma", 3.5, 2.4),
    "influenza": Law("gamma", 2.6, 1.5, shift=1),
    "measles": Law("normal", 11.9, 2.6),
    "ebola": Law("gamma", 14.2, 9.6),
    "sars": Law("gamma", 8.4, 3.8, shift=1),
    "mers": Law("gamma", 6.8, 4.1, shift=1),
    "mpox": Law("gamma", 8.5, 5.0),
    "smallpox": Law("normal", 17.3, 1.9),
}
