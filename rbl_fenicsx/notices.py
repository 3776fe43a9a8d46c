"""Warnings for the user. They go through the `rbl_fenicsx` logger, from one rank."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("rbl_fenicsx")
_records: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())


class Fault(str):
    """A warning that proves the input wrong. A fit to such input never counts as converged."""


class _Log:
    """Keeps the record even where a program has silenced the logger."""

    def warning(self, message: str) -> None:
        for messages in _records.get():
            if message not in messages:
                messages.append(message)
        logger.warning(message)


log = _Log()


@contextmanager
def noted(messages: list[str]) -> Iterator[None]:
    """Also append to `messages` what is logged inside."""
    token = _records.set((*_records.get(), messages))
    try:
        yield
    finally:
        _records.reset(token)
