"""The package's errors and warnings."""

import sys
import traceback
import warnings
from contextlib import AbstractContextManager, nullcontext

_said: set[str] = set()


class AmemError(ValueError):
    """Bad input. The message is one line and names the cause."""


class AmemWarning(UserWarning):
    """The work went on, but part of the input was dropped or could not be stored."""


class NoPositions(AmemError):
    """Lengths were asked of a network whose units have no positions."""


class UserCodeError(AmemError):
    """A user's own function failed. `trace` is its traceback, without our frames."""

    def __init__(self, message: str, trace: str = "") -> None:
        super().__init__(message)
        self.trace = trace


def warn(message: str) -> None:
    """Issue an AmemWarning that points at the line of the user's program that called us."""
    callers = (
        frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(sys._getframe())
    )
    ours = (str(name).partition(".")[0] in ("amem_torch", "torch") for name in callers)
    level = next((level for level, is_ours in enumerate(ours, 1) if not is_ours), 1)
    warnings.warn(message, AmemWarning, stacklevel=level)


def note(message: str) -> None:
    """Print a line that reports no fault, above any progress bar."""
    with _above_progress_bars():
        print(f"note: {message}", file=sys.stderr, flush=True)


def warn_once(topic: str, message: str) -> None:
    """Warn at most once in a process about each topic."""
    if _is_new(topic):
        with _above_progress_bars():
            warn(message)


def note_once(topic: str, message: str) -> None:
    """Print a note at most once in a process about each topic."""
    if _is_new(topic):
        note(message)


def _above_progress_bars() -> AbstractContextManager[None]:
    tqdm = sys.modules.get("tqdm")  # without it there is no bar
    return tqdm.tqdm.external_write_mode(file=sys.stderr) if tqdm else nullcontext()


def _is_new(topic: str) -> bool:
    is_new = topic not in _said
    _said.add(topic)
    return is_new
