"""Run a command, with the handling of help, warnings, errors and Ctrl-C that all of them share."""

import gc
import io
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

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


def run_command(command: Callable[[list[str]], int], help_text: Callable[[], str]) -> NoReturn:
    """Call `command` with the command line's arguments, and exit with the status it returns.

    Wrong settings, failures of the system and Ctrl-C each end in one line and their own status.
    """
    arguments = sys.argv[1:]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    if {"-h", "--help", "--version"} & set(arguments):
        try:
            print(__version__ if "--version" in arguments else help_text(), flush=True)
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(0)
    if _owns_the_process():
        signal.signal(signal.SIGTERM, signal.default_int_handler)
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
