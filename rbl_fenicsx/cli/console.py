"""Messages on standard error, from one rank."""

import logging
import os
import sys

from rbl_fenicsx.notices import logger


def launched_rank() -> int:
    """Return this process's rank as the launcher tells it, without starting MPI."""
    names = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), 0)


def printable(text: str) -> str:
    """Escape control characters, so that a name from a file cannot steer the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else repr(letter)[1:-1] for letter in text)


class Console(logging.Handler):
    """Holds warnings and `once_passed` back until the input has passed, so that bad input gets one message."""

    def __init__(self) -> None:
        super().__init__()
        self.speaks, self.quiet = launched_rank() == 0, False
        self._held: list[tuple[str, bool]] | None = []
        logger.addHandler(self)

    def say(self, text: str, always: bool = False) -> None:
        if self.speaks and (always or not self.quiet):
            print(printable(text), file=sys.stderr, flush=True)

    def once_passed(self, text: str, always: bool = False) -> None:
        if self._held is None:
            self.say(text, always)
        else:
            self._held.append((text, always))

    def emit(self, record: logging.LogRecord) -> None:
        self.once_passed(f"warning: {record.getMessage()}", always=True)

    def input_has_passed(self) -> None:
        held, self._held = self._held or [], None
        for text, always in sorted(dict.fromkeys(held), key=lambda entry: entry[1]):  # warnings come last
            self.say(text, always)

    def close(self) -> None:
        logger.removeHandler(self)
        super().close()
