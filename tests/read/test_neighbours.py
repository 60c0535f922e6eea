"""Each way of listing neighbours gives the same borders."""

import io

import numpy as np
import pandas as pd
import pytest

from epiconvex._problems.regions.borders import read_borders
from tests.helpers import refused

RING = np.roll(np.eye(6, dtype=int), 1, axis=0) + np.roll(np.eye(6, dtype=int), -1, axis=0)
RING[0, 3] = RING[3, 0] = 1


def layouts(names):
    names = np.array(names)
    one, other = np.indices(RING.shape).reshape(2, -1)
    every = pd.DataFrame({"from": names[one], "to": names[other], "adjacent": RING.ravel()})
    pairs = every[every["adjacent"] == 1].reset_index(drop=True)[["from", "to"]]
    lists = "\n".join(
        ",".join([name, *names[row > 0]]) for name, row in zip(names, RING, strict=True)
    )
    return [
        pairs.to_csv(index=False, header=False),
        "Borders of 2024\n\n" + pairs.to_csv(index=False, sep=";"),
        pairs.assign(weight=1, length_km=12.5).to_csv(),
        pairs.assign(**{"from name": "x", "to name": "y"})
        .iloc[:, [2, 0, 3, 1]]
        .to_csv(index=False),
        pairs.assign(**{"from": pairs["from"].mask(pairs["from"].duplicated())}).to_csv(
            index=False
        ),
        every.to_csv(index=False),
        every.astype({"adjacent": float}).to_csv(index=False),
        pd.DataFrame(RING, names, names).to_csv(),
        pd.DataFrame(RING / 2, names, names).to_csv(float_format="%.2f"),
        lists,
    ]


@pytest.mark.parametrize("names", [list("ABCDEF"), [f"0{k}" for k in range(1, 7)]])
def test_layouts_agree(names):
    for text in layouts(names):
        assert (read_borders(io.StringIO(text), names)[0].toarray() == RING).all(), text
    assert (read_borders(pd.DataFrame(RING, names, names), names)[0].toarray() == RING).all()


def test_unused_columns_are_named_and_distances_are_refused():
    names = list("ABCDEF")
    assert "'length_km'" in read_borders(io.StringIO(layouts(names)[2]), names)[1][0]
    distances = pd.DataFrame(2 - RING - 2 * np.eye(6), names, names)
    for table in (distances, distances.stack().rename("km").reset_index()):
        with refused("every pair"):
            read_borders(table, names)
