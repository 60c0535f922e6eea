"""A file gives the same counts however it was saved."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epiconvex as ec
from tests.helpers import daily, refused

CLEAN = daily(np.tile([980, 1204, 15, 12345, 0, 1000, 731], 4), "2021-02-25")


def text(date="%Y-%m-%d", number="{:.0f}".format, sep=",", head=("date", "cases"), order=1):
    rows = [f"{day:{date}}{sep}{number(count)}" for day, count in CLEAN.items()][::order]
    return "\n".join([sep.join(head), *rows]) + "\n"


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return ec.read_incidence(io.BytesIO(data), **options)


VARIANTS = {
    "plain": text(),
    "bom": text().encode("utf-8-sig"),
    "utf16": text(sep="\t").encode("utf-16"),
    "utf16 without a mark": text().encode("utf-16-le"),
    "code page": text(head=("Datum", "Fälle")).encode("cp1252"),
    "gzip": gzip.compress(text().encode()),
    "crlf": text().replace("\n", "\r\n"),
    "cr": text().replace("\n", "\r"),
    "semicolons": text(sep=";"),
    "declared separator": "sep=;\n" + text(sep=";"),
    "spaces": text(sep=" "),
    "decimal comma": text(sep=";", number="{:.0f},0".format),
    "thousands comma": text(number='"{:,.0f}"'.format),
    "thousands dot": text(sep=";", number=lambda n: f"{n:,.0f}".replace(",", ".")),
    "thousands space": text(sep=";", number=lambda n: f"{n:,.0f}".replace(",", "\u202f")),
    "title": "Daily cases, all ages\nUpdated,2021-04-01\n\n" + text(),
    "empty rows": text().replace("\n", "\n,\n\n"),
    "totals and notes": text() + f"Total,{CLEAN.sum():.0f}\nSource: the ministry\n",
    "upper case": text(head=("DATE", " CASES ")),
    "no header": text().partition("\n")[2],
    "unsorted": text(order=-1),
    "timestamps": text("%Y-%m-%dT23:30:00-05:00"),
    "clock": text("%m/%d/%Y 12:00:00 AM"),
    "day first": text("%d/%m/%Y"),
    "month first": text("%m/%d/%y"),
    "dots": text("%d.%m.%Y"),
    "compact": text("%Y%m%d"),
    "month names": text("%d-%b-%Y"),
    "long": text("%A, %B %d, %Y", sep=";"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variant_reads_as_the_clean_file(name):
    assert read(VARIANTS[name]).to_dict() == CLEAN.to_dict()


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_binary_formats(tmp_path, suffix):
    frame, path = CLEAN.rename_axis("date").to_frame("cases"), tmp_path / f"cases.{suffix}"
    frame.to_excel(path, startrow=2) if suffix == "xlsx" else frame.to_parquet(path)
    assert ec.read_incidence(path).to_dict() == CLEAN.to_dict()


@pytest.mark.parametrize(
    ("head", "label", "options", "last_day"),
    [
        ("week", "2020-W53", {}, "2021-01-03"),
        ("year_week", "2021-01", {}, "2021-01-10"),
        ("week", "2021-W01", {"weeks": "cdc"}, "2021-01-09"),
        ("epiweek", "202053", {}, "2021-01-02"),
        ("date", "2022-EW01", {}, "2022-01-08"),
        ("MMWR year,MMWR week", "2022,1", {}, "2022-01-08"),
    ],
)
def test_week_labels_give_the_last_day(head, label, options, last_day):
    assert read(f"{head},cases\n{label},7\n", **options).index[0] == pd.Timestamp(last_day)


def test_unclear_day_order_names_the_option():
    content = "date,cases\n01/02/2021,5\n02/02/2021,3\n"
    with refused("dayfirst"):
        read(content)
    assert read(content, dayfirst=True).index[0] == pd.Timestamp("2021-02-01")
    assert read(content, dayfirst=False).index[0] == pd.Timestamp("2021-01-02")


def test_three_decimals_are_not_thousands():
    counts = read("date,cases\n2021-01-01,12.125\n2021-01-02,13\n2021-01-03,9.375\n")
    assert list(counts) == [12.125, 13, 9.375]
    assert "decimal" in counts.attrs["notices"][0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2021-02-27,15", "2021-02-27,many", "'many' in row 4"),
        ("2021-02-27,15", "2021-02-27,inf", "'inf' in row 4"),
        ("2021-02-27,15", "2021-02-27,1,500", "row 4"),
        ("2021-02-27", "2021-02-30", "'2021-02-30' in row 4"),
        ("2021-02-25", "2021-02-3O", "row 2"),
        ("2021-03-24", "soon", "row 29"),
        ("2021-02-27", "2021-02-26", "duplicate.*row 3 and row 4"),
        ("2021-02-27", "2202-02-27", "2202.*mistyped year"),
    ],
)
def test_bad_cell_names_its_row(old, new, message):
    with refused(message):
        read(text().replace(old, new))


@given(
    counts=st.lists(st.integers(-(10**4), 10**8), min_size=14, max_size=40),
    start=st.dates(pd.Timestamp("1990-01-01").date(), pd.Timestamp("2040-01-01").date()),
    date_format=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %B %Y"]),
    sep=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    order=st.randoms(),
)
def test_round_trip(counts, start, date_format, sep, encoding, order):
    series = daily(counts, start)
    shuffled = series.iloc[order.sample(range(len(counts)), len(counts))].astype(int)
    saved = shuffled.rename_axis("date").rename("cases").to_csv(sep=sep, date_format=date_format)
    assert read(saved.encode(encoding), cumulative=False).to_dict() == series.to_dict()


@given(st.binary(max_size=200) | st.text('0123456789-/,;.\n" datecsW', max_size=120))
def test_any_content_gives_counts_or_our_error(content):
    try:
        counts = read(content, cumulative=False)
    except ec.EpiconvexError as error:
        assert len(str(error)) > 20
    else:
        assert counts.index.is_monotonic_increasing


@pytest.mark.parametrize(
    "content",
    ["Zu\u0308rich".encode(), "Zürich".encode("cp1252"), "Zürich,Genève,".encode() + b"\xff"],
)
def test_accented_region_in_any_encoding(content):
    extra = b",0" * content.count(b",")
    assert list(read(b"date," + content + b"\n2021-01-01,5" + extra, region="zürich")) == [5]
