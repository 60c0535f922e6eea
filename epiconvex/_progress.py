"""A line of progress now and then, for long work whose messages go to a log."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator

_SECONDS_BETWEEN_LINES = (
    30  # By judgement, often enough to show life, and too seldom to fill a log.
)
_stages: list[Callable[[], str]] = []


@contextlib.contextmanager
def logged(stage: Callable[[], str] = str) -> Iterator[None]:
    """While the block runs, say how far it has come. A terminal has a progress bar instead.

    Blocks may lie within each other. The outermost keeps the time, and the innermost's `stage`
    gives the words.
    """
    finished = threading.Event()
    if not _stages and sys.stderr and not sys.stderr.isatty():
        threading.Thread(target=_write_lines, args=(finished,), daemon=True).start()
    _stages.append(stage)
    try:
        yield
    finally:
        _stages.remove(stage)
        finished.set()


def _write_lines(finished: threading.Event) -> None:
    if hasattr(signal, "pthread_sigmask"):  # Ctrl-C must go to the thread that waits for it.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    start = time.monotonic()
    while not finished.wait(_SECONDS_BETWEEN_LINES):
        minutes, seconds = divmod(round(time.monotonic() - start), 60)
        words = "".join(stage() for stage in _stages[-1:])
        line = f"Still working after {minutes} min {seconds:02} s{': ' * bool(words)}{words}"
        with contextlib.suppress(OSError, ValueError):  # The log may have been closed.
            print(line, file=sys.stderr, flush=True)
