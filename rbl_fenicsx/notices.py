"""Warnings for the user. They go through the `rbl_fenicsx` logger, from one rank."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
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
def pushed(stack: ContextVar[tuple[T, ...]], item: T) -> Iterator[None]:
    """Keep `item` on top of `stack` inside."""
    token = stack.set((*stack.get(), item))
    try:
        yield
    finally:
        stack.reset(token)


@contextmanager
def muted(messages: list[str]) -> Iterator[None]:
    """Append to `messages` what is logged inside, and pass it on to nobody."""
    token = _records.set((messages,))
    logger.addFilter(silence := lambda record: False)
    try:
        yield
    finally:
        logger.removeFilter(silence)
        _records.reset(token)


def noted(messages: list[str]) -> AbstractContextManager[None]:
    """Also append to `messages` what is logged inside."""
    return pushed(_records, messages)
