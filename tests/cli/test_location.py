"""The location in hubverse.csv."""

import pandas as pd
import pytest
from click.testing import CliRunner

from epiconvex._cli.main import main
from tests.helpers import flat


@pytest.mark.parametrize(
    ("column", "flags", "location"),
    [("cases", [], ""), ("cases", ["--location", "06"], "06"), ("France", [], "France")],
)
@pytest.mark.usefixtures("blank_figures")
def test_the_command_says_when_the_location_is_empty(tmp_path, column, flags, location):
    flat(40).rename(column).rename_axis("date").to_csv(tmp_path / "in.csv")
    arguments = ["forecast", str(tmp_path / "in.csv"), "--method", "flat", "--out", str(tmp_path)]
    result = CliRunner().invoke(main, arguments + flags, catch_exceptions=False)
    assert result.exit_code == 0 and ("--location" in result.stderr) == (not location)
    hub = pd.read_csv(tmp_path / "hubverse.csv", dtype=str, keep_default_na=False)
    assert list(hub["location"]) == [location] * 92
