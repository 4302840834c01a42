"""Run a command, with the handling of help, warnings, errors and Ctrl-C that all of them share."""

import gc
import io
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable
from typing import Any, NoReturn, TextIO

from amem_torch.errors import AmemError, AmemWarning
from amem_torch.version import __version__

FAILED, REFUSED, INTERRUPTED = 1, 2, 130


def say(kind: str, message: object, trace: str = "") -> None:
    """Print "kind: message" on one line of stderr, and any traceback below it."""
    print(f"{kind}: {' '.join(str(message).splitlines())}", file=sys.stderr, flush=True)
    if trace:
        print(trace.rstrip(), file=sys.stderr, flush=True)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    say("warning", message)


class _Pipe(io.FileIO):
    """Drops what is written once its reader, such as `head`, has seen enough."""

    def write(self, content: Any) -> int:
        try:
            return super().write(content)
        except BrokenPipeError:
            return len(content)


def _outliving_its_reader(stream: TextIO) -> TextIO:
    """A command goes on when its pipe is closed, since it may yet have files to write."""
    if not isinstance(stream, io.TextIOWrapper) or stream.isatty():
        return stream
    pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
    return io.TextIOWrapper(pipe, stream.encoding, stream.errors, line_buffering=True)


def run_command(command: Callable[[list[str]], int], help_text: Callable[[], str]) -> NoReturn:
    """Call `command` with the command line's arguments, and exit with the status it returns.

    Wrong settings, failures of the system and Ctrl-C each end in one line and their own status.
    """
    arguments = sys.argv[1:]
    if _owns_the_process():
        sys.stdout, sys.stderr = map(_outliving_its_reader, (sys.stdout, sys.stderr))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    if {"-h", "--help", "--version"} & set(arguments):
        print(__version__ if "--version" in arguments else help_text())
        sys.exit(0)
    if _owns_the_process():
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        # At the usual threshold, looking for cycles takes a tenth of the time of the imports.
        gc.set_threshold(20_000)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.simplefilter("default", AmemWarning)
            status = command(arguments)
    except AmemError as error:
        say("error", error, getattr(error, "trace", ""))
        status = REFUSED
    except OSError as error:
        say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        status = FAILED
    except MemoryError as error:
        say("error", f"out of memory. {error}")
        status = FAILED
    except KeyboardInterrupt as interrupt:
        say("interrupted", str(interrupt) or "stopped")
        status = INTERRUPTED
    if _owns_the_process():
        # A kernel on another thread cannot be interrupted, and a normal exit would wait for it.
        if status == INTERRUPTED:
            sys.stdout.flush()
            os._exit(status)
        gc.freeze()  # or Python searches every imported library for cycles on its way out
    sys.exit(status)


def _owns_the_process() -> bool:
    """Whether a script of ours called main(), and not a notebook or another program by runpy."""
    callers = [
        frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(sys._getframe())
    ]
    return callers.count("__main__") == 1 and all(
        name == "__main__" or str(name).startswith("amem_torch.") for name in callers
    )
