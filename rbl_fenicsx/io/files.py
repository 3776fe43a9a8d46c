"""Writing files so that a kill or a full disk damages nothing that was there."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rbl_fenicsx.errors import InputError, OutputError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OutputError:
        raise
    except OSError as error:
        raise OutputError(
            f"{path} could not be written ({error.strerror}). Earlier files are intact; free some space or choose "
            "another folder."
        ) from None


def draft_of(path: Path) -> Path:
    """Return the hidden name under which a file is written before it takes its place."""
    return path.with_name(f".{path.name}.draft")


def write_bytes(path: Path, content: bytes, durable: bool = True) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        if durable:
            os.fsync(file.fileno())


def discard(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


def replace_file(path: Path, content: bytes, durable: bool = True, shared: bool = False) -> None:
    """Write a file in one step: a reader sees the old content or the new.

    Args:
        shared: Other processes may be writing the same file.
    """
    draft = draft_of(path.with_name(f"{path.name}.{secrets.token_hex(4)}") if shared else path)
    try:
        with writing(path):
            write_bytes(draft, content, durable)
            draft.replace(path)
    finally:
        discard([draft])


def prepare_folder(folder: Path, needed_bytes: float = 0) -> None:
    """Create a folder, and make sure that it takes files and has room."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(bytes(4096))
        free = shutil.disk_usage(folder).free
    except OSError as error:
        raise InputError(f"{folder}: nothing can be written there ({error.strerror}). Choose another folder.") from None
    if free < needed_bytes:
        raise InputError(
            f"{folder}: the disk has {free / 1e6:.3g} MB free, and the run needs about {needed_bytes / 1e6:.3g} MB. "
            "Free some space, or choose another folder."
        )
