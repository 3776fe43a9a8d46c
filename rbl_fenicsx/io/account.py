"""What a reader took from a file, and what it left. Every reader of measurements reports through this."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

_open: ContextVar[tuple["Account", ...]] = ContextVar("open", default=())
_ledgers: ContextVar[tuple[list[str], ...]] = ContextVar("ledgers", default=())


@dataclass
class Account:
    path: Path
    used: list[str] = field(default_factory=list)
    left: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return f"{self.path}: {', '.join(self.used)}" + f"; not used: {', '.join(self.left)}" * bool(self.left)


@contextmanager
def accounted(path: Path) -> Iterator[None]:
    """Make one line of what `used` and `left` are told inside."""
    account = Account(path)
    token = _open.set((*_open.get(), account))
    try:
        yield
    finally:
        _open.reset(token)
    for lines in _ledgers.get():
        if str(account) not in lines:
            lines.append(str(account))


def used(phrase: str) -> None:
    """Note a part of the file that is being read, such as '40 readings from column "T"'."""
    for account in _open.get()[-1:]:
        account.used += [phrase] * (phrase not in account.used)


def left(phrase: str) -> None:
    """Note a part that is not, with the reason, such as "3 rows with valid = 0"."""
    for account in _open.get()[-1:]:
        account.left += [phrase] * (phrase not in account.left)


@contextmanager
def ledger(lines: list[str]) -> Iterator[None]:
    """Append to `lines` the account of each file that this rank reads inside."""
    token = _ledgers.set((*_ledgers.get(), lines))
    try:
        yield
    finally:
        _ledgers.reset(token)
