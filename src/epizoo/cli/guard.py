"""Turns whatever ends a command into one message and an exit status."""

from __future__ import annotations

import _thread
import atexit
import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from epizoo.cli.terminal import complain
from epizoo.errors import EpizooError, EpizooWarning, InputError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
# Importing JAX makes some hundred thousand objects and no garbage, and Python would look for it every 700.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def guarded(command: Callable[[], object]) -> int:
    """Run `command`, and return the exit status. `EPIZOO_DEBUG=1` lets tracebacks through."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a terminal may lack the letters of a model
    debug = os.environ.get("EPIZOO_DEBUG") == "1"
    with _interruptions() as interrupted, _plain_warnings(debug=debug):
        try:
            command()
        except SystemExit as exit_:
            status = int(exit_.code or 0)
        except KeyboardInterrupt:
            status = INTERRUPTED
        except Exception as error:
            if debug:
                raise
            # A library that is interrupted may raise some other error in place of KeyboardInterrupt.
            status = INTERRUPTED if interrupted.is_set() else _explain(error)
        else:
            status = 0
    if status == INTERRUPTED:
        complain("interrupted")
    return status


def as_process(command: Callable[[], object]) -> int:
    """As `guarded`, for a command that has the process to itself.

    After Ctrl-C a thread may still be compiling. Taking Python down beside it is slow, and can crash once the
    compiler's own state is destroyed. So the process ends as soon as the command's exit handlers have run.
    """
    status = 0

    def leave() -> None:
        if status == INTERRUPTED:
            os._exit(status)
        gc.freeze()  # A last collection would only delay the end.

    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(leave)  # before the command's own, so that it runs after them
    status = guarded(command)
    return status


def _explain(error: Exception) -> int:
    if isinstance(error, EpizooError):
        complain(str(error), label="error")
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    if isinstance(error, MemoryError):
        complain("out of memory: try a longer --step, fewer cells or fewer output times", label="error")
    else:
        advice = "This is a fault in epizoo. To report it, run the command again with EPIZOO_DEBUG=1."
        complain(f"unexpected {type(error).__name__}: {error}\n{advice}", label="error")
    return FAILED


@contextmanager
def _plain_warnings(*, debug: bool) -> Iterator[None]:
    """Print our warnings as plain lines. Those of libraries are addressed to programmers."""
    with warnings.catch_warnings():
        warnings.simplefilter("default" if debug else "ignore")
        warnings.simplefilter("always", EpizooWarning)
        warnings.showwarning = lambda message, *_, **__: complain(str(message), label="warning")
        yield


@contextmanager
def _interruptions() -> Iterator[threading.Event]:
    """Give an event that Ctrl-C sets, and see to it that Ctrl-C is never lost."""
    interrupted = threading.Event()

    def interrupt(*_: object) -> None:
        interrupted.set()
        raise KeyboardInterrupt

    def deliver_again(unraisable: sys.UnraisableHookArgs) -> None:
        # Python discards an exception inside a callback of the garbage collector, and JAX has one.
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            threading.Timer(0.05, _thread.interrupt_main).start()
        else:
            hook(unraisable)

    hook, sys.unraisablehook = sys.unraisablehook, deliver_again
    handler = signal.signal(signal.SIGINT, interrupt)
    try:
        yield interrupted
    finally:
        sys.unraisablehook = hook
        signal.signal(signal.SIGINT, handler)
