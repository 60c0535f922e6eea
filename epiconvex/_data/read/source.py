"""The bytes of a path, standard input, a URL or an open file, unpacked."""

import gzip
import http.client
import io
import os
import sys
import urllib.request
import zlib
from collections.abc import Iterator
from typing import IO, TypeAlias

from epiconvex._data.read.limits import check_bytes
from epiconvex._errors import EpiconvexError

File: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]

_CHUNK = 2**20  # The size of the input is checked after so many bytes.
_TIMEOUT = 30  # A server that sends nothing for so many seconds is given up on.


def read_bytes(source: File) -> bytes:
    if not (isinstance(source, str | os.PathLike) or hasattr(source, "read")):
        raise EpiconvexError(f"Cannot read a {type(source).__name__}. Give a path or an open file.")
    try:
        data = _fetch(source)
    except FileNotFoundError:
        raise EpiconvexError(f"There is no file {str(source)!r}. Check the path.") from None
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


def _fetch(source: File) -> bytes:
    if not isinstance(source, str | os.PathLike):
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


def _chunks(
    stream: IO[str] | IO[bytes] | gzip.GzipFile, packed: int | None = None
) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        check_bytes(size, packed)
        yield chunk.encode() if isinstance(chunk, str) else chunk
