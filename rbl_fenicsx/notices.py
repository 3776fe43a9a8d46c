"""Warnings for the user. They go through the `rbl_fenicsx` logger, from one rank."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("rbl_fenicsx")


@contextmanager
def noted(messages: list[str]) -> Iterator[None]:
    """Also append to `messages` what is logged inside."""

    def note(record: logging.LogRecord) -> bool:
        if record.getMessage() not in messages:
            messages.append(record.getMessage())
        return True

    log.addFilter(note)
    try:
        yield
    finally:
        log.removeFilter(note)
