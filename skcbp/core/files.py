"""Write a file whole or not at all."""

import contextlib
import glob
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from skcbp.core.typing import FilePath

# Seconds between tries. A virus scanner or an indexer lets go of a file within about a second.
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)


@contextlib.contextmanager
def write_whole(path: FilePath) -> Iterator[BinaryIO]:
    """Give a binary file that takes the place of ``path`` only if the block ends well."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device is not replaced
            with open(path, "wb") as file:
                yield file
        else:
            with _replacing(Path(os.path.realpath(path))) as file:
                yield file
    except OSError as error:
        raise OSError(
            error.errno,
            f"Could not write {path}: {error.strerror or error}. Any earlier file there is "
            "intact. Check that the folder exists, is writable and has free space, and that no "
            "other program has the file open.",
        ) from error


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(path, partial)
        _replace(partial, path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _replace(partial: Path, path: Path) -> None:
    """Rename, with patience: Windows refuses while another program has either file open."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return os.replace(partial, path)
        time.sleep(pause)
    os.replace(partial, path)


def remove_partial_files(path: Path) -> None:
    """Delete what killed writers of ``path`` left behind."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 32}.partial"):
        with contextlib.suppress(OSError):
            partial.unlink()
