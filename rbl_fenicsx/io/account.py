"""What a reader took from a file, and what it left. Every reader of measurements reports through this."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from rbl_fenicsx.notices import log, muted, pushed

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
    """Make one line of what `used` and `left` are told inside. `text.reading` opens one for every reader."""
    if any(account.path == path for account in _open.get()):
        yield
        return
    account = Account(path)
    with pushed(_open, account):
        yield
    for lines in _ledgers.get():
        if account.used and str(account) not in lines:
            lines.append(str(account))


def used(phrase: str, first: bool = False) -> None:
    """Note a part of the file that is being read, such as '40 readings from column "T"'."""
    for account in _open.get()[-1:]:
        if phrase not in account.used:
            account.used.insert(0 if first else len(account.used), phrase)


def left(phrase: str) -> None:
    """Note a part that is not, with the reason, such as "3 rows with valid = 0"."""
    for account in _open.get()[-1:]:
        account.left += [phrase] * (phrase not in account.left)


def counted(count: object, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def listed(values: Sequence[object]) -> str:
    """Write numbers and names as a problem file would. Of many, show the first and the last."""
    words = [f'"{value}"' if isinstance(value, str) else f"{value:.12g}" for value in values]
    return ", ".join(words if len(words) <= 12 else [*words[:6], "…", *words[-6:]])


@contextmanager
def held_back() -> Iterator[Callable[[], None]]:
    """Keep the accounts and warnings of an attempt to read. Yield what tells them after all."""
    lines, warnings, outer = list[str](), list[str](), _ledgers.get()

    def tell() -> None:
        for each in outer:
            each.extend(line for line in lines if line not in each)
        for text in warnings:
            log.warning(text)

    token = _ledgers.set((lines,))
    try:
        with muted(warnings):
            yield tell
    finally:
        _ledgers.reset(token)


def ledger(lines: list[str]) -> AbstractContextManager[None]:
    """Append to `lines` the account of each file that this rank reads inside."""
    return pushed(_ledgers, lines)
