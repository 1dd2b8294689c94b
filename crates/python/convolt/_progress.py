"""A progress bar, for a notebook or a terminal."""

from __future__ import annotations

import math
import sys
from time import monotonic
from typing import Any

# A bar appears after this long, so that quick calls in a loop leave none, and is redrawn no more often.
_SECONDS_PER_DRAW = 0.2
_WIDTH = 30


def in_notebook() -> bool:
    """Whether this is the kernel of a notebook."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class ProgressBar:
    """Shows how far a run has come between two steps and between two times. It ends at whichever comes first."""

    def __init__(self, is_wanted: bool | None, steps: tuple[int, float], times: tuple[float, float]) -> None:
        self._is_in_notebook = in_notebook()
        is_watched = self._is_in_notebook or (sys.stderr is not None and sys.stderr.isatty())
        self._is_wanted = is_watched if is_wanted is None else is_wanted
        self._steps, self._times = steps, times
        self._started = self._drawn = monotonic()
        self._display: Any = None

    def update(self, step: int, time: float) -> None:
        """Redraw the bar, if that is due."""
        if self._is_wanted and monotonic() - self._drawn >= _SECONDS_PER_DRAW:
            self._draw(step, time, is_last=False)

    def close(self, step: int, time: float) -> None:
        """Leave the bar as the run has ended, if there is one."""
        if self._drawn > self._started:
            self._draw(step, time, is_last=True)

    def _draw(self, step: int, time: float, is_last: bool) -> None:
        self._drawn = monotonic()
        spans = [(step, *self._steps), (time, *self._times)]
        # On the way to a steady state there is no telling.
        share = max(
            ((now - start) / (end - start) for now, start, end in spans if start < end < math.inf), default=None
        )
        elapsed = self._drawn - self._started
        left = f", {elapsed * (1 - share) / share:.0f} s left" if share and not is_last else ""
        words = f"{'' if share is None else f'{share:.0%}, '}step {step}, t = {time:.4g}, {elapsed:.1f} s{left}"
        if self._is_in_notebook:
            # A bar with no value moves to and fro.
            value = f' value="{1 if share is None else share:.3f}"' if is_last or share is not None else ""
            self._show({"text/html": f'<progress{value} style="width: 20em"></progress> {words}', "text/plain": words})
        else:
            bar = ("#" * round(_WIDTH * (share or 0))).ljust(_WIDTH, "-")
            print(f"\r{bar} {words:48}", end="\n" if is_last else "", file=sys.stderr, flush=True)

    def _show(self, bundle: dict[str, str]) -> None:
        if self._display is None:
            self._display = sys.modules["IPython.display"].display(bundle, raw=True, display_id=True)
        else:
            self._display.update(bundle, raw=True)
