"""Steps that Ctrl-C must not cut in two."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_holding: list[bool] = []  # Whether an outer block already does it.


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A Ctrl-C within this block takes effect at its end."""
    main = threading.current_thread() is threading.main_thread()
    if not main or _holding or not callable(handler := signal.getsignal(signal.SIGINT)):
        yield
        return
    pressed: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    _holding.append(True)
    try:
        yield
    finally:
        _holding.clear()
        signal.signal(signal.SIGINT, handler)
        if pressed:
            signal.raise_signal(signal.SIGINT)
