"""Showing progress: a bar in a terminal or a notebook, and an occasional plain line in a log."""

import sys
import time
import warnings
from typing import Any

from mcmckit.evaluation.budget import Budget

QUIET_SECONDS = 1.0  # Unasked, a run this short shows nothing.
BAR_SECONDS, LOG_SECONDS = 0.2, 30.0


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class Progress:
    """`show` is True, False, or None to show progress only once a run has gone on for a while."""

    def __init__(self, show: bool | None, budget: Budget) -> None:
        self._budget, self._shown = budget, False
        self._bar: Any = None
        self._interactive = _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
        self._pause = BAR_SECONDS if self._interactive else LOG_SECONDS
        wait = 0.0 if show else max(QUIET_SECONDS, self._pause)
        self._due = float("inf") if show is False else time.monotonic() + wait
        self._stage, self._share = "warming up", 0.0

    def set(self, stage: str, share: float) -> None:
        """Say what the run is doing, and what share of it is done."""
        self._stage, self._share = stage, min(share, 1.0)
        self.tick()

    def tick(self) -> None:
        if time.monotonic() >= self._due:
            self._show()

    def close(self, outcome: str) -> None:
        if self._shown:
            self._stage = outcome
            self._show()
        if self._bar is not None:
            self._bar.close()

    def _show(self) -> None:
        self._due, self._shown = time.monotonic() + self._pause, True
        text = f"{self._stage}, {self._budget.evaluations:,} evaluations"
        if not self._interactive:
            print(
                f"mcmckit: {self._share:.0%} after {time.monotonic() - self._budget.began:.0f} s: {text}",
                file=sys.stderr,
                flush=True,
            )
            return
        bar: Any = self._bar or self._open()
        bar.n = self._share
        bar.set_description_str(text)

    def _open(self) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="IProgress not found")  # tqdm then draws the bar as text.
            from tqdm.auto import tqdm

        stream = sys.stdout if _in_notebook() else sys.stderr  # A notebook paints stderr red, like an error.
        self._bar = tqdm(total=1.0, file=stream, bar_format="{percentage:3.0f}%|{bar:20}| {elapsed} {desc}")
        return self._bar
