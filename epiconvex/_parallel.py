"""Runs independent jobs in this process, on all cores or on a Dask cluster."""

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
from dataclasses import dataclass
from functools import partial
from os import _exit
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar

from epiconvex._errors import EpiconvexError, EpiconvexWarning, check_whole
from epiconvex._progress import logged

if TYPE_CHECKING:
    import distributed

Key = TypeVar("Key")
Value = TypeVar("Value")
Client: TypeAlias = "distributed.Client | str | None"
"""A Dask client, or the address of a scheduler."""


@dataclass
class Outcomes(Generic[Key, Value]):
    """What became of each job. Results and failures are in the order in which jobs were given."""

    results: dict[Key, Value]
    failures: dict[Key, str]
    unfinished: list[Key]

    @property
    def lost(self) -> dict[Key, str]:
        """Why each job without a result has none, whether it failed or was interrupted."""
        return self.failures | dict.fromkeys(self.unfinished, "Interrupted.")


@dataclass
class _Failure:
    reason: str


def run(
    function: Callable[..., Value],
    arguments: Mapping[Key, tuple[object, ...]],
    jobs: int | None,
    client: Client,
    progress: bool | None,
    finished: Callable[[Key, Value], None] = lambda key, result: None,
) -> Outcomes[Key, Value]:
    """Call the function on each tuple of arguments, and `finished` here on each result as it comes.

    A job that fails costs no other, and Ctrl-C returns the jobs that had finished.
    """
    from tqdm import tqdm

    if jobs not in (None, -1):
        check_whole("jobs", jobs, 1)
    calls = {key: partial(_attempt, function, key, given) for key, given in arguments.items()}
    stream: Generator[tuple[Key, Value | _Failure]]
    if client is not None:
        stream = _on_cluster(calls, client)
    elif jobs == 1 or len(calls) <= 1:
        stream = (call() for call in calls.values())
    else:
        stream = _on_cores(calls, jobs or -1)
    done: dict[Key, Value | _Failure] = {}
    hidden = None if progress is None else not progress
    log = logged(lambda: f"{len(done)} of {len(calls)} jobs are done")
    try:
        with contextlib.closing(stream), log if progress is None else contextlib.nullcontext():
            for key, outcome in tqdm(stream, total=len(calls), disable=hidden):
                done[key] = outcome
                if not isinstance(outcome, _Failure):
                    finished(key, outcome)
    except KeyboardInterrupt:
        message = f"Interrupted: only {len(done)} of {len(calls)} jobs are in the result."
        warnings.warn(message, EpiconvexWarning, stacklevel=3)
    ordered = [(key, done[key]) for key in calls if key in done]
    return Outcomes(
        results={key: outcome for key, outcome in ordered if not isinstance(outcome, _Failure)},
        failures={key: outcome.reason for key, outcome in ordered if isinstance(outcome, _Failure)},
        unfinished=[key for key in calls if key not in done],
    )


def _attempt(
    function: Callable[..., Value], key: Key, arguments: tuple[object, ...]
) -> tuple[Key, Value | _Failure]:
    try:
        return key, function(*arguments)
    except EpiconvexError as error:
        return key, _Failure(str(error))
    except Exception as error:
        return key, _Failure(f"{type(error).__name__}: {error}")


def _on_cores(
    calls: Mapping[Key, Callable[[], tuple[Key, Value | _Failure]]], jobs: int
) -> Generator[tuple[Key, Value | _Failure]]:
    from joblib import Parallel, delayed, effective_n_jobs

    def in_pool(keys: list[Key]) -> Iterator[tuple[Key, Value | _Failure]]:
        parallel = Parallel(
            jobs,
            return_as="generator_unordered",
            batch_size=1,
            initializer=_end_with_parent,
            initargs=(os.getpid(),),
        )
        with contextlib.ExitStack() as stack:
            with interrupt_postponed():
                stack.enter_context(parallel)
                # A terminal sends Ctrl-C to every process, and a worker that is starting or idle
                # would print a traceback.
                with _interrupt_blocked():
                    outcomes = parallel(delayed(calls[key])() for key in keys)
                stack.callback(_close_quietly, outcomes)
            for key, outcome in outcomes:
                waiting.remove(key)
                yield key, outcome

    # joblib replaces a worker whose memory has grown, which loses no job, and warns from a thread.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given", UserWarning)
    waiting = list(calls)
    while waiting:
        try:
            yield from in_pool(list(waiting))
        except BrokenExecutor:
            # A worker died, and took the pool with it. joblib hands out two jobs per worker at a
            # time, so the culprit is among the first that wait. Each of those is now run alone.
            for key in waiting[: 2 * effective_n_jobs(jobs)]:
                try:
                    yield from in_pool([key])
                except BrokenExecutor:
                    waiting.remove(key)
                    yield key, _Failure("Its worker process died, perhaps for lack of memory.")


def _close_quietly(outcomes: Generator[object]) -> None:
    """Closing stops the workers. joblib then warns of the jobs that it gave up."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        outcomes.close()


def _end_with_parent(parent: int) -> None:
    """A parent that is killed cannot stop its workers, so each watches for being orphaned."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)  # This is prompt enough for a person, and costs the worker nothing.
        _exit(1)

    # On Windows a launcher may stand between the two, and an orphan keeps its parent's number.
    if os.name == "posix" and os.getpid() != parent:
        threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def interrupt_postponed() -> Iterator[None]:
    """Ctrl-C takes effect only after the block."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    arrived = []
    signal.signal(signal.SIGINT, lambda number, frame: arrived.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if arrived:
            handler(signal.SIGINT, None)


@contextlib.contextmanager
def _interrupt_blocked() -> Iterator[None]:
    """Processes that start within the block inherit a mask that keeps Ctrl-C from them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # Python and joblib each start a process with their first lock, and unblock Ctrl-C as they do.
    # joblib's pool must therefore be open already, and Python's lock is made here.
    with contextlib.suppress(OSError, ImportError):  # Without locks, joblib starts no worker.
        multiprocessing.get_context("spawn").Lock()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _on_cluster(
    calls: Mapping[Key, Callable[[], tuple[Key, Value | _Failure]]],
    client: distributed.Client | str,
) -> Generator[tuple[Key, Value | _Failure]]:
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
        # Each call holds its arguments, since Dask would look for tasks inside tuples and dicts.
        futures = {client.submit(call, pure=False): key for key, call in calls.items()}
        stack.callback(client.cancel, list(futures))
        for future in distributed.as_completed(list(futures), loop=client.loop):
            try:
                yield future.result()
            except Exception as error:
                yield futures[future], _Failure(f"The cluster lost this job: {error!r}")
