"""What the package says to its user: warnings, progress and argument errors."""

import difflib
import html
import numbers
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self, TypeVar

import mne
import numpy as np

# Work that is done sooner than this, in seconds, shows no bar.
_PROGRESS_DELAY = 2.0

_Function = TypeVar("_Function", bound=Callable[..., Any])


def with_log_level(function: _Function) -> _Function:
    """Apply ``mne.verbose``, which by itself hides the signature from type checkers."""
    return mne.verbose(function)


def warn(message: str) -> None:
    """Raise a RuntimeWarning that points at the user's own line."""
    mne.utils.warn(message, ignore_namespaces=("mne", "mne_tensor"))


def listing(items: Iterable[Any], most: int = 10) -> str:
    """Join items for a message, and count those that do not fit."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def with_suggestions(unknown: Iterable[str], known: Sequence[str]) -> str:
    """List names, each with its near match: ``'FP1' (did you mean 'Fp1'?)``."""

    def plain(name: str) -> str:
        return "".join(filter(str.isalnum, name)).lower()

    by_plain = {plain(name): name for name in known}
    texts = []
    for count, name in enumerate(unknown):
        near = count < 10 and difflib.get_close_matches(
            plain(name), by_plain, n=1, cutoff=0.85
        )
        hint = (
            f" (did you mean {by_plain[near[0]]!r}?)"
            if isinstance(near, list) and near
            else ""
        )
        texts.append(f"{name!r}{hint}")
    return listing(texts)


def html_table(title: str, facts: dict[str, str]) -> str:
    """Return a table for notebooks and reports, in which names stay text."""
    rows = "".join(
        f'<tr><th style="text-align: left">{html.escape(name)}</th>'
        f'<td style="text-align: left">{html.escape(value)}</td></tr>'
        for name, value in facts.items()
    )
    heading = (
        f'<tr><th colspan="2" style="text-align: left">{html.escape(title)}</th></tr>'
    )
    return f'<table class="table table-sm"><thead>{heading}</thead>{rows}</table>'


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    """Require one of a few strings."""
    if not isinstance(value, str | None) or value not in choices:
        options = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {options}, got {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Require a whole number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer of {least} or more, got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be {least} or more, got {value}.")
    return int(value)


def check_strength(name: str, value: Any) -> float:
    """Require a finite number that is not negative."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number of 0 or more, got {value!r}.")
    if not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be a finite number of 0 or more, got {value}.")
    return float(value)


def check_components(name: str, picks: Any, rank: int) -> list[int]:
    """Turn None, an index or several indices into a list of components."""
    if picks is None:
        return list(range(rank))
    given = list(picks) if isinstance(picks, Iterable) else [picks]
    chosen = [check_count(name, pick, least=0) for pick in given]
    if max(chosen, default=0) >= rank or len(set(chosen)) < len(chosen):
        raise ValueError(
            f"{name} must be distinct components from 0 to {rank - 1}, got {chosen}."
        )
    return chosen


class Progress:
    """MNE's progress bar, shown once the work has turned out to be long.

    Threads may share it. Once it is closed, any that still run stop at their next
    step, so an interrupt leaves no work behind.
    """

    def __init__(self, total: int, title: str) -> None:
        self._total, self._title = total, title
        self._done = 0
        self._start = time.monotonic()
        self._bar: Any = None
        self._closed = False
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, *details: Any) -> None:
        with self._lock:
            self._closed = True
            if self._bar is not None:
                if kind is None:
                    self._bar.update(self._total)
                self._bar = None  # Dropping the bar closes it.

    def step(self, count: int = 1) -> None:
        """Count work as done."""
        with self._lock:
            if self._closed:
                raise InterruptedError("The fit was interrupted.")
            self._done = min(self._done + count, self._total)
            if self._bar is None and time.monotonic() - self._start > _PROGRESS_DELAY:
                self._bar = mne.utils.ProgressBar(self._total, mesg=self._title)
            if self._bar is not None and count:
                self._bar.update(self._done)

    def check(self) -> None:
        """Stop here if the work was interrupted."""
        self.step(0)
