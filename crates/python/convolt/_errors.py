"""Exceptions and warnings, with the command's messages in Python's words."""

from __future__ import annotations

import os
import re
import sys
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from types import FrameType

    from ._result import Result


class InputError(ValueError):
    """The problem, an array or an argument is wrong. The message names the cause and the fix."""

    __module__ = "convolt"


class RunError(RuntimeError):
    """A run has failed on its way, or a solver cannot go on.

    Attributes:
        result: If `solve` raised it, what had been computed by then.
    """

    __module__ = "convolt"
    result: Result | None = None


class ConvoltWarning(UserWarning):
    """The result may be wrong, or the problem may not say what was meant."""

    __module__ = "convolt"


class UnknownNameError(InputError, KeyError):
    """There is no field of a name."""

    # A KeyError would put its message in quotes.
    __str__ = InputError.__str__


class UnknownKeywordError(InputError, TypeError):
    """There is no keyword argument of a name."""


def suggestion(word: object, known: Iterable[str]) -> str:
    """What to say to someone who has used an unknown word."""
    from difflib import get_close_matches

    known = list(known)
    close = get_close_matches(str(word), known, n=1)
    return f"did you mean `{close[0]}`?" if close else f"use one of {', '.join(known)}"


_FLAG = re.compile(r"(?<![^\s'])--([a-z][a-z-]*)(?: <[A-Z=]+>)?(?![\w/.=-])")
_EXCERPT = re.compile(r"  (line \d+)? *\| ")
_SWITCHES = {"resume": "resume=True", "overwrite": "overwrite=True", "out": "`out`", "trace": "`trace`"}


def with_keywords(message: str) -> str:
    """A message of the command, with each flag in it as a keyword argument."""

    def keyword(flag: re.Match[str]) -> str:
        # These belong to other programs, and are quoted as such.
        if flag[1] in ("bind-to", "features", "force-reinstall"):
            return flag[0]
        is_quoted = flag.string[: flag.start()].endswith("'")
        return flag[1].replace("-", "_") if is_quoted or flag[1] not in _SWITCHES else _SWITCHES[flag[1]]

    return "\n".join(line if _EXCERPT.match(line) else _FLAG.sub(keyword, line) for line in message.split("\n"))


def from_native(is_input: bool, message: str) -> Exception:
    """The exception for a failure of the native module."""
    # In a notebook, the run that holds a directory is most often the one from the last time that the cell ran.
    message = message.replace("; let that one end,", "; let that one end, close() it if it is a Solver,")
    return (InputError if is_input else RunError)(with_keywords(message))


def warn(message: str) -> None:
    """Warn, at the line where the package was called."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame, level = frame.f_back, level + 1
    warnings.warn(with_keywords(message), ConvoltWarning, stacklevel=level)
