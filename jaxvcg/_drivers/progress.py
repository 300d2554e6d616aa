"""A progress bar that stays out of the way."""

import contextlib
import sys
from collections.abc import Callable, Iterator

_PATIENCE = 2.0  # seconds before a bar shows by itself


def _is_watched() -> bool:
    in_notebook = "ipykernel" in sys.modules
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@contextlib.contextmanager
def progress_bar(total: int, unit: str, wanted: bool | None) -> Iterator[Callable[[int], object]]:
    """Yields a function that advances the bar. With `wanted=None`, only long, watched runs show one."""
    if wanted is False or (wanted is None and not _is_watched()):
        yield lambda _: None
        return
    from tqdm import tqdm  # the text bar works in notebooks too, and needs no widgets

    with tqdm(total=total, unit=unit, delay=0 if wanted else _PATIENCE, leave=bool(wanted)) as bar:
        yield bar.update
