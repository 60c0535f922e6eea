import functools
import gzip
import http.server
import io
import threading
import tracemalloc
import zipfile

import pytest

import epiconvex as ec
from tests.helpers import refused

CONTENT = "date,cases\n2021-01-01,5\n2021-01-02,3\n"


def test_url(tmp_path):
    (tmp_path / "cases.csv").write_text(CONTENT)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        try:
            assert list(ec.read_incidence(f"{address}/cases.csv")) == [5, 3]
            with refused("404"):
                ec.read_incidence(f"{address}/other.csv")
            with refused("web page"):
                ec.read_incidence(address)
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"date,cases\n", "empty"),
        (b"a,b\n1,2\n", "No column of dates"),
        (gzip.compress(CONTENT.encode(), mtime=0)[:-9], "damaged"),
        (b"PK\x03\x04nothing", "xlsx"),
        (b"PAR1nothing", "Parquet"),
    ],
)
def test_unusable_files(content, message):
    with refused(message):
        ec.read_incidence(io.BytesIO(content))


def test_missing_file_and_folder(tmp_path):
    with refused("no file"):
        ec.read_incidence(tmp_path / "absent.csv")
    with refused("Cannot read"):
        ec.read_incidence(tmp_path)


def test_bombs_are_refused_in_little_memory():
    packed = gzip.compress(b"0" * 2**24) * 128  # 2 GiB
    workbook = io.BytesIO()
    with zipfile.ZipFile(workbook, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", b"0" * 2**25)
    ec.read_incidence(io.StringIO(CONTENT))  # imports
    import openpyxl  # noqa: F401

    tracemalloc.start()
    for bomb in (packed, workbook.getvalue()):
        with refused("too large"):
            ec.read_incidence(io.BytesIO(bomb))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * 2**20


def test_limit_on_regions():
    def long_file(regions):
        rows = (f"2021-01-0{day},r{k},{day}" for k in range(regions) for day in (1, 2))
        return io.StringIO("\n".join(["date,region,cases", *rows]))

    assert ec.read_regions(long_file(10_000)).shape == (2, 10_000)
    with refused("limit of 20,000"):
        ec.read_regions(long_file(20_001))
