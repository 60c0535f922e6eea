"""Ctrl-C: one line and the status 130, whatever a command is doing."""

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from os import _exit
from types import FrameType
from typing import Any

import click

INTERRUPTED = 130  # By convention, 128 plus the number of the signal.
_MESSAGE = "\nInterrupted."
_SECONDS_TO_RESEND = 0.05  # This is too short for a user to notice.
# A list records each Ctrl-C, since a handler may run inside itself, and so can take no lock.
_presses: list[int] = []


class Commands(click.Group):
    """A group whose commands all end alike when they are interrupted."""

    def __call__(self, *arguments: Any, **options: Any) -> object:
        """Only a program of its own starts here, so the process's signals are ours to set."""
        if threading.current_thread() is not threading.main_thread() or (
            signal.getsignal(signal.SIGINT) is not signal.default_int_handler
        ):
            return super().__call__(*arguments, **options)
        signal.signal(signal.SIGINT, _interrupt)
        sys.unraisablehook = _interrupt_again
        try:
            return super().__call__(*arguments, **options)
        finally:
            # Python still has to stop the workers, and a Ctrl-C there would print a traceback.
            signal.signal(signal.SIGINT, signal.SIG_IGN)

    def invoke(self, ctx: click.Context) -> object:
        try:
            status = super().invoke(ctx)
            if not _presses:
                return status
        except BaseException as error:
            # A library may turn the interruption into an error of its own, such as ImportError.
            if not (_presses or isinstance(error, KeyboardInterrupt)):
                raise
        if signal.getsignal(signal.SIGINT) is _interrupt:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        click.echo(_MESSAGE, err=True)
        sys.exit(INTERRUPTED)


def keep_from_solvers() -> None:
    """Keep Ctrl-C from OSQP and SCS, which catch it while they solve, so that the fit would go on.

    SIGINT is blocked, and one thread waits for it and wakes the main thread with another signal.
    Call this before a library starts threads, since they inherit the blocking from their maker.
    """
    if not hasattr(signal, "pthread_sigmask") or signal.getsignal(signal.SIGINT) is not _interrupt:
        return

    main = threading.get_ident()
    unheard: list[int] = []

    def relay() -> None:
        while True:
            unheard.append(signal.sigwait({signal.SIGINT}))
            # A signal that comes just before the main thread starts to wait does not wake it.
            while unheard:
                signal.pthread_kill(main, signal.SIGUSR1)
                time.sleep(_SECONDS_TO_RESEND)

    def hear(number: int, frame: FrameType | None) -> None:
        if unheard:
            unheard.clear()
            if callable(handler := signal.getsignal(signal.SIGINT)):
                handler(signal.SIGINT, None)

    signal.signal(signal.SIGUSR1, hear)
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    threading.Thread(target=relay, daemon=True).start()


@contextlib.contextmanager
def nothing_to_clear_up() -> Iterator[None]:
    """A Ctrl-C ends the process at once. An exception could crash a library that is loading."""
    if signal.getsignal(signal.SIGINT) is not _interrupt:  # Another program has called us.
        yield
        return
    signal.signal(signal.SIGINT, _leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, _interrupt)


def _leave(number: int, frame: FrameType | None) -> None:
    with contextlib.suppress(OSError):
        os.write(2, f"{_MESSAGE}\n".encode())
    _exit(INTERRUPTED)


def _interrupt(number: int, frame: FrameType | None) -> None:
    _presses.append(number)
    # A second Ctrl-C must not break off the clearing up after the first, which stops the workers.
    error = sys.exception()
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    if error is None:
        raise KeyboardInterrupt


def _interrupt_again(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python prints and drops an exception in a finaliser, so that Ctrl-C is sent once more."""
    if isinstance(unraisable.exc_value, KeyboardInterrupt):
        timer = threading.Timer(_SECONDS_TO_RESEND, os.kill, (os.getpid(), signal.SIGINT))
        timer.daemon = True
        timer.start()
    elif not _presses:
        sys.__unraisablehook__(unraisable)
