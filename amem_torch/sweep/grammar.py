"""Hydra's override grammar under `python -O`."""

import contextlib
import functools
import inspect
import sys
from collections.abc import Iterator
from typing import Any

from hydra.core.override_parser import overrides_parser, overrides_visitor


@contextlib.contextmanager
def whole_grammar() -> Iterator[None]:
    """Hydra steps over the ( of range() and the : of a dictionary inside assert statements."""
    parser: Any = overrides_parser
    theirs = parser.HydraOverrideVisitor
    if sys.flags.optimize:
        parser.HydraOverrideVisitor = _visitor_with_asserts()
    try:
        yield
    finally:
        parser.HydraOverrideVisitor = theirs


@functools.cache
def _visitor_with_asserts() -> Any:
    names, source = dict(vars(overrides_visitor)), inspect.getsource(overrides_visitor)
    exec(compile(source, inspect.getfile(overrides_visitor), "exec", optimize=0), names)
    return names["HydraOverrideVisitor"]
