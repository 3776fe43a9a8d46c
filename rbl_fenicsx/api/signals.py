"""Turning SIGTERM and Ctrl-C into a request to stop at the next safe place."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


class Interruption:
    """A signal handler that only takes note."""

    requested = False

    def __call__(self, number: int, frame: object) -> None:
        self.requested = True


@contextmanager
def deferred_signals() -> Iterator[Interruption]:
    """Catch the signals inside the block. A block within another shares its `Interruption`."""
    outer = signal.getsignal(signal.SIGTERM)
    if isinstance(outer, Interruption) or threading.current_thread() is not threading.main_thread():
        yield outer if isinstance(outer, Interruption) else Interruption()
        return
    interruption = Interruption()
    former = [signal.signal(number, interruption) for number in _SIGNALS]
    try:
        yield interruption
    finally:
        for number, handler in zip(_SIGNALS, former, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
