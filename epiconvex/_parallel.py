"""Runs independent jobs here, on all cores or on a Dask cluster."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, field
from os import _exit
from typing import Any

from epiconvex._errors import EpiconvexError, EpiconvexWarning, check_whole
from epiconvex._progress import logged

Outcome = tuple[Any, Any, str | None]
"""A job's key, its result, and why it failed."""


@dataclass
class Outcomes:
    results: dict[Any, Any] = field(default_factory=dict)
    failures: dict[Any, str] = field(default_factory=dict)
    unfinished: list[Any] = field(default_factory=list)


def run(
    function: Callable[..., Any],
    arguments: Mapping[Any, tuple[Any, ...]],
    jobs: int | None,
    client: Any,
    progress: bool | None,
    finished: Callable[[Any, Any], None] = lambda key, result: None,
) -> Outcomes:
    """Results come back in the order given. After Ctrl-C, those that were finished."""
    from tqdm import tqdm

    if jobs not in (None, -1):
        check_whole("jobs", jobs, 1)
    if client is not None:
        stream = _on_cluster(function, arguments, client)
    elif jobs == 1 or len(arguments) <= 1:
        stream = (_attempt(function, key, given) for key, given in arguments.items())
    else:
        stream = _on_cores(function, arguments, jobs or -1)
    done: dict[Any, tuple[Any, str | None]] = {}
    hidden = None if progress is None else not progress
    log = logged(lambda: f"{len(done)} of {len(arguments)} jobs are done")
    try:
        with (
            contextlib.closing(stream),  # type: ignore[type-var]
            log if progress is None else contextlib.nullcontext(),
        ):
            for key, result, failure in tqdm(stream, total=len(arguments), disable=hidden):
                done[key] = result, failure
                if failure is None:
                    finished(key, result)
    except KeyboardInterrupt:
        message = f"Interrupted: only {len(done)} of {len(arguments)} jobs are in the result."
        warnings.warn(message, EpiconvexWarning, stacklevel=3)
    outcomes = Outcomes(unfinished=[key for key in arguments if key not in done])
    for key in filter(done.__contains__, arguments):
        result, failure = done[key]
        if failure is None:
            outcomes.results[key] = result
        else:
            outcomes.failures[key] = failure
    return outcomes


def _attempt(function: Callable[..., Any], key: Any, arguments: tuple[Any, ...]) -> Outcome:
    try:
        return key, function(*arguments), None
    except EpiconvexError as error:
        return key, None, str(error)
    except Exception as error:
        return key, None, f"{type(error).__name__}: {error}"


def _on_cores(
    function: Callable[..., Any], arguments: Mapping[Any, tuple[Any, ...]], jobs: int
) -> Iterator[Outcome]:
    from joblib import Parallel, delayed, effective_n_jobs

    def pool(keys: list[Any]) -> Iterator[Outcome]:
        parallel = Parallel(
            jobs, return_as="generator_unordered", batch_size=1,
            initializer=_end_with_parent, initargs=(os.getpid(),),
        )  # fmt: skip
        with contextlib.ExitStack() as stack:
            with _interrupt_postponed():
                # A terminal sends Ctrl-C to every process, and a worker that is starting or idle
                # would print a traceback. So workers start with it blocked, which they inherit.
                stack.enter_context(parallel)
                _block_interrupt()
                outcomes = parallel(delayed(_attempt)(function, k, arguments[k]) for k in keys)
                stack.callback(_close_quietly, outcomes)
            for outcome in outcomes:
                del waiting[outcome[0]]
                yield outcome

    # joblib replaces a worker whose memory has grown, which loses no job, and warns from a thread.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given", UserWarning)
    waiting = dict.fromkeys(arguments)
    while waiting:
        try:
            yield from pool(list(waiting))
        except BrokenExecutor:
            # A worker died, and took the pool with it. Find out alone which job does that.
            for key in list(waiting)[: 2 * effective_n_jobs(jobs)]:
                try:
                    yield from pool([key])
                except BrokenExecutor:
                    del waiting[key]
                    yield key, None, "Its worker process died, perhaps for lack of memory."


def _close_quietly(outcomes: Generator[Outcome, None, None]) -> None:
    """Closing stops the workers. joblib then warns of the jobs that it gave up."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        outcomes.close()


def _end_with_parent(parent: int) -> None:
    """A parent that is killed cannot stop its workers, so each watches for being orphaned."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        _exit(1)

    # On Windows a launcher may stand between the two, and an orphan keeps its parent's number.
    if os.name == "posix" and os.getpid() != parent:
        threading.Thread(target=watch, daemon=True).start()


def _handles_interrupt() -> bool:
    in_main = threading.current_thread() is threading.main_thread()
    handled = callable(signal.getsignal(signal.SIGINT))
    return in_main and handled and hasattr(signal, "pthread_sigmask")


@contextlib.contextmanager
def _interrupt_postponed() -> Iterator[None]:
    """Ctrl-C takes effect after the block, and the blocked signals are then as they were."""
    handler = signal.getsignal(signal.SIGINT)
    if not (callable(handler) and _handles_interrupt()):
        yield
        return
    arrived = []
    signal.signal(signal.SIGINT, lambda number, frame: arrived.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
        if arrived:
            handler(signal.SIGINT, None)


def _block_interrupt() -> None:
    """Python and joblib each start a helper process with their first lock, and unblock Ctrl-C as
    they do. joblib's pool must therefore be open already, and Python's lock is made here.
    """
    if _handles_interrupt():
        with contextlib.suppress(OSError, ImportError):  # Without locks, joblib starts no worker.
            multiprocessing.get_context("spawn").Lock()
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _on_cluster(
    function: Callable[..., Any], arguments: Mapping[Any, tuple[Any, ...]], client: Any
) -> Iterator[Outcome]:
    try:
        import distributed
    except ImportError:
        raise EpiconvexError("A cluster needs Dask. Install it: pip install '.[dask]'") from None
    with contextlib.ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(distributed.Client(client, set_as_default=False))
            except (OSError, ValueError) as error:
                raise EpiconvexError(f"No Dask scheduler answers at {client}: {error}") from None
        futures = {
            client.submit(_Job(function, key, given).run, pure=False): key
            for key, given in arguments.items()
        }
        stack.callback(client.cancel, list(futures))
        for future in distributed.as_completed(list(futures), loop=client.loop):
            try:
                yield future.result()
            except Exception as error:
                yield futures[future], None, f"The cluster lost this job: {error!r}"


@dataclass
class _Job:
    """Hides the arguments from Dask, which would look for tasks inside tuples and dicts."""

    function: Callable[..., Any]
    key: Any
    arguments: tuple[Any, ...]

    def run(self) -> Outcome:
        return _attempt(self.function, self.key, self.arguments)
