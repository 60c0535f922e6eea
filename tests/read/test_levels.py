"""Concentrations are samples of a level. They are never added, and some lie below a limit."""

import io

import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from epiconvex._data.clean.samples import as_samples, one_level
from epiconvex._data.read.anything import read_any
from epiconvex._data.read.levels import read_levels, read_region_levels
from tests.helpers import near, refused

DATES = pd.date_range("2024-01-01", periods=60, freq="2D")
TRUTH = 300 * np.exp(0.02 * np.arange(0, 120, 2))


def plant(seed=0, scale=1.0, noise=0.15, **labels):
    levels = scale * TRUTH * np.random.default_rng(seed).lognormal(0, noise, DATES.size)
    return pd.DataFrame({"date": DATES, **labels, "conc": levels.round(1)})


def saved(table, **options):
    return io.StringIO(table.to_csv(index=False, **options))


def observed(table, limit=None, **options):
    samples = read_levels(saved(table), **options)
    return one_level(samples, limit, samples.get("flow"))


def errors(samples):
    return samples.logs - np.log(pd.Series(TRUTH, DATES)[samples.days].to_numpy())


def test_plants_of_any_scale_and_span_measure_one_level():
    parts = [
        plant(1, 20, site="Big")[:40],
        plant(2, 0.1, site="Small")[10:50],
        plant(3, site="Mid"),
    ]
    for options in ({}, {"sum_over": "site"}):
        samples = observed(pd.concat(parts), **options)
        assert samples.days.size == 140 and not samples.doubts
        assert abs(errors(samples).mean()) < 0.05 and errors(samples).std() < 0.17
    near(read_levels(pd.concat(parts), region="small")["level"], parts[1]["conc"], 0)
    assert list(read_region_levels(pd.concat(parts))[0]) == ["Big", "Small", "Mid"]
    with refused("do not add up"):
        ec.read_incidence(pd.concat(parts), sum_over="site")


def test_late_plants_are_no_fall_in_R():
    table = pd.concat([plant(k, 3**k, plant=name)[: 60 - 5 * k] for k, name in enumerate("ABC")])
    interval = ec.SerialInterval.gamma(4, 2)
    stream = ec.Stream(read_levels(table), "gamma:6,3", kind="level")
    fit = ec.fit_streams({"water": stream}, serial_interval=interval, draws=50)
    near(fit.table["R"].iloc[-40:], interval.reproduction_number(0.02), 0.05)


def test_a_plant_may_have_a_number_for_its_name():
    table = pd.concat([plant(k, 5**k, sewershed_id=k, plant_flow=7.5 * k) for k in (1, 2)])
    assert set(read_levels(table)["source"]) == {"sewershed_id '1'", "sewershed_id '2'"}


def test_a_sample_of_unknown_date_is_left_out_with_a_notice():
    samples = read_levels(io.StringIO("date,conc\n2021-01-01,5\nNA,4\n2021-01-03,6\n"))
    assert list(samples["level"]) == [5, 6] and "row 3" in samples.attrs["notices"][0]


def test_samples_that_are_read_again_are_no_counts():
    samples = read_levels(plant(lod=350))
    kind, regions, _ = read_any(samples)
    assert kind == "level" and regions["level"].equals(samples)


def test_replicates_are_one_sample():
    first, second = plant(1, replicate="a"), plant(2, replicate="b")
    both, mean = pd.concat([first, second]), np.log(first["conc"] * second["conc"]) / 2
    near(observed(both).logs, mean, 1e-12)
    near(one_level(as_samples(both.set_index("date")["conc"]), None, None).logs, mean, 1e-12)


def test_other_pathogens_and_regions_are_no_replicates():
    with refused("differ in 'pathogen'.*--where pathogen=flu"):
        read_levels(pd.concat([plant(pathogen="flu")[::2], plant(pathogen="rsv")[1::2]]))
    with refused("differ in 'kind'"):
        read_levels(pd.concat([plant(kind="raw"), plant(kind="smoothed")]))
    with refused("2 regions"):
        read_levels(pd.concat([plant(state="A"), plant(state="B")]))


@pytest.mark.parametrize("text", ["<LOD", "< LOQ", "ND", "n.d.", "BDL", "not detected", "0"])
def test_a_sample_below_the_limit(text):
    table = plant().astype({"conc": object})
    table.loc[:3, "conc"] = text
    samples = observed(table, 150)
    assert samples.censored.tolist() == [True] * 4 + [False] * 56
    near(np.exp(samples.logs[:4]), 150, 1e-9)
    near(observed(table.assign(lod=150)).logs, samples.logs, 0)
    with refused("limit of detection as limit"):
        observed(table)


def test_a_cell_or_a_flag_may_give_the_limit():
    table = plant().astype({"conc": object})
    flagged = table.assign(below_lod=table.index < 2)
    flagged.loc[:1, "conc"] = [200, 250.5]
    marked = flagged.assign(sign=np.where(table.index < 2, "<", "")).drop(columns="below_lod")
    table.loc[:1, "conc"] = ["<200", "≤ 250.5"]
    for samples in map(observed, (table, flagged, marked)):
        assert samples.censored.sum() == 2
        near(np.exp(samples.logs[:2]), [200, 250.5], 1e-9)


def test_other_labels_are_no_marks_of_the_limit():
    table = plant(trend="below average", change="<10", state="ND", site="A")
    assert not observed(table, region="A").censored.any()


def test_logarithms_are_turned_back_or_asked_about():
    table = plant()
    logs = table.assign(conc=np.log10(table["conc"]))
    natural = table.assign(conc=np.log(table["conc"])).rename(columns={"conc": "ln(gc/L)"})
    named = logs.rename(columns={"conc": "log10_conc"})
    for written in (named, natural, logs.assign(units="log10 copies/l")):
        near(read_levels(saved(written))["level"], table["conc"], 1e-6)
    with refused("not its base"):
        read_levels(logs.rename(columns={"conc": "log conc"}))
    with refused("holds logarithms"):
        as_samples(named.set_index("date")["log10_conc"])
    assert "as logarithms would" in observed(logs).doubts[0]


@pytest.mark.parametrize(("column", "factor"), [("lab", 4), ("unit", 0.001), ("Method", 0.3)])
def test_a_new_laboratory_or_unit_is_taken_out_and_named(column, factor):
    table = pd.concat([plant(**{column: "old"})[:50], plant(1, factor, **{column: "new"})[50:]])
    samples = observed(table)
    assert abs(errors(samples)[50:].mean() - errors(samples)[:50].mean()) < 0.2
    assert f"{column} 'new'" in samples.doubts[0] and "2024-04-10" in samples.doubts[0]


def test_a_jump_is_doubted_without_a_column_that_explains_it():
    table = pd.concat([plant(firm="X")[:50], plant(1, 4, firm="Y")[50:]])
    assert "on 2024-04-10, where 'firm' changes" in observed(table).doubts[0]
    assert "on 2024-04-10." in observed(table.drop(columns="firm")).doubts[0]


def test_noise_and_outliers_are_no_jump():
    for seed in range(30):
        table = plant(seed, noise=0.2 + 0.02 * seed)
        table.loc[50, "conc"] *= 10
        samples = observed(table)
        assert not samples.doubts and not samples.notices


def test_each_plant_has_its_own_flow():
    table = pd.concat([plant(1, site="A", flow=10.0), plant(2, 0.5, site="B", flow=20.0)])
    table.iloc[5, table.columns.get_loc("flow")] = np.nan
    samples = observed(table, flow="flow")
    assert abs(errors(samples).mean() - np.log(10)) < 0.05 and "median flow" in samples.notices[0]
