"""Tells the user how far a run has come."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from hdt_pp.errors import InputError

_PATIENCE_S = 2.0


@contextlib.contextmanager
def reporter(progress: Any, total: int, unit: str = "steps") -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the number of steps done.

    `progress` is True for a bar, False for none, or a function of the steps done and their total. With None,
    a bar appears in a terminal or a notebook once the run has taken two seconds.
    """
    if callable(progress):
        yield lambda done: progress(done, total)
        return
    if progress not in (None, True, False):
        raise InputError(f"progress is {progress!r}. Give True, False, None or a function of (done, total).")
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    due = time.monotonic() + (
        0.0 if progress else _PATIENCE_S if progress is None and watched else float("inf")
    )
    with contextlib.ExitStack() as stack:
        bars: list[Any] = []

        def report(done: int) -> None:
            if not bars and time.monotonic() >= due:
                from rich.console import Console
                from rich.progress import Progress

                bars.append(
                    stack.enter_context(Progress(console=Console(stderr=True), transient=not progress))
                )
                bars[0].add_task(f"{total:,} {unit}", total=total)
            for bar in bars:
                bar.update(bar.task_ids[0], completed=done)

        yield report
