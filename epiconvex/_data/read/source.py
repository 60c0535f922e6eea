"""The bytes of a path, standard input, a URL or an open file, unpacked."""

import gzip
import http.client
import io
import os
import sys
import urllib.request
import zlib
from collections.abc import Iterator
from typing import Any

from epiconvex._data.read.limits import check_bytes
from epiconvex._errors import EpiconvexError

_CHUNK = 2**20
_TIMEOUT = 30


def read_bytes(source: Any) -> bytes:
    try:
        data = _fetch(source)
    except FileNotFoundError:
        raise EpiconvexError(f"There is no file {os.fspath(source)!r}. Check the path.") from None
    except EpiconvexError:
        raise
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise EpiconvexError(f"Cannot read {source}: {error}. Check the path or URL.") from None
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        # Measure first, so that a bomb is refused without being held in memory.
        for _ in _chunks(gzip.GzipFile(fileobj=io.BytesIO(data)), packed=len(data)):
            pass
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise EpiconvexError(f"The gzip file is damaged ({error}). Download it again.") from None


def _fetch(source: Any) -> bytes:
    if hasattr(source, "read"):
        return b"".join(_chunks(source))
    if source == "-":
        return b"".join(_chunks(getattr(sys.stdin, "buffer", sys.stdin)))
    if isinstance(source, str) and source.lower().startswith(("http://", "https://")):
        with urllib.request.urlopen(source, timeout=_TIMEOUT) as response:
            promised = int(response.headers.get("Content-Length") or 0)
            check_bytes(promised)
            data = b"".join(_chunks(response))
        if len(data) < promised:
            raise OSError(f"the download stopped after {len(data)} of {promised} bytes")
        return data
    path = os.path.expanduser(source)
    check_bytes(os.path.getsize(path))
    with open(path, "rb") as file:
        return b"".join(_chunks(file))


def _chunks(stream: Any, packed: int | None = None) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        check_bytes(size, packed)
        yield chunk.encode() if isinstance(chunk, str) else chunk
