"""Noticing `solver["u"][0] = 1`, which looks as if it changed the field, but changes a copy."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ._arrays import Array
from ._errors import warn


class Copies:
    """The latest copy of each field that has been handed out since the last step."""

    def __init__(self) -> None:
        self._unchecked: dict[str, Array] = {}
        self._changed: set[str] = set()

    def add(self, name: str, copy: Array) -> None:
        """Watch a fresh copy, which also shows whether the one before has been changed."""
        if name in self._unchecked:
            self._compare(name, copy)
        self._unchecked[name] = copy

    def forget(self, name: str) -> None:
        """Hear that a field is being assigned."""
        self._unchecked.pop(name, None)
        self._changed.discard(name)

    def check(self, read: Callable[[str], Array]) -> None:
        """Compare the copies with the fields, before those change."""
        for name in list(self._unchecked):
            self._compare(name, read(name))

    def warn_of_changes(self) -> None:
        """Warn of each copy that has been found changed, and has not been assigned."""
        changed, self._changed = sorted(self._changed), set()
        for name in changed:
            warn(
                f'a copy of `{name}` was changed, which leaves the field as it is; assign it with solver["{name}"] = '
                f'values, or work on solver["{name}"].copy() if that was meant'
            )

    def _compare(self, name: str, field: Array) -> None:
        # As bits, a NaN equals itself.
        if not np.array_equal(self._unchecked.pop(name).view(np.int64), field.view(np.int64)):
            self._changed.add(name)
