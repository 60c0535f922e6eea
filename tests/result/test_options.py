import dataclasses
import inspect

import pytest

import epiconvex as ec
from epiconvex._problems.cases import fitting
from epiconvex._problems.cases.options import FitOptions
from tests.helpers import flat, refused

KEYWORDS = [
    each for each in inspect.signature(ec.fit).parameters.values() if each.kind is each.KEYWORD_ONLY
]


def test_the_record_has_the_names_types_and_defaults_of_fit():
    fields = [(each.name, each.type, each.default) for each in dataclasses.fields(FitOptions)]
    assert fields == [(each.name, each.annotation, each.default) for each in KEYWORDS]


def test_imports_without_dates_take_those_of_the_rows():
    weekly = flat().resample("W").sum()
    dated, undated = (
        ec.fit(weekly, imported=imported, interval="none").table["R"]
        for imported in (weekly / 2, weekly.to_numpy() / 2)
    )
    assert undated.equals(dated)


def test_fit_passes_every_option_on(fit, monkeypatch):
    given, received = {each.name: object() for each in KEYWORDS}, {}

    def recording(cases, model, options):
        received.update(vars(options))
        return fit

    monkeypatch.setattr(fitting, "fit_quietly", recording)
    ec.fit(flat(), **given)
    assert received == given


@pytest.mark.parametrize(
    "call",
    [
        lambda **options: ec.fit_many(flat(), **options),
        lambda **options: ec.fit_many({"a": flat()}, by_region={"a": options}),
        lambda **options: ec.replay(flat(), **options),
        lambda **options: ec.backtest(flat(), "2021-02-20", **options),
        lambda **options: ec.study("epiinvert", flat(), **options),
        lambda **options: ec.select_weight(flat(), **options),
    ],
    ids=["fit_many", "by_region", "replay", "backtest", "study", "select_weight"],
)
def test_an_unknown_option_is_refused_with_the_nearest(call):
    with refused("fit has no option 'holiday'. The nearest are: 'holidays'"):
        call(holiday="FR")
