"""The finished fits of an unfinished run, kept on disk so that the same command can go on."""

import hashlib
import json
import os
import warnings
from argparse import Namespace
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import skcbp
from skcbp.cli.outputs import input_paths, output_paths

# What changes no result. A fit is not shown these, so that no result can depend on them.
_RUN_ONLY = ("run", "journal", "jobs", "dask", "output", "plot", "report", "details")


class Journal:
    """A line of JSON for each finished fit, under a key that covers all that the fit depends on.

    It lies beside the run's first output, or in the user's cache if there is none.
    """

    def __init__(self, options: Namespace) -> None:
        files = [path for path in output_paths(options).values() if _is_ordinary(path)]
        if files:
            self.path = files[0].with_name(f"{files[0].name}.unfinished")
        else:
            run = [path.resolve() for path in input_paths(options)], settings_of(options)
            name = hashlib.sha256(ascii(run).encode()).hexdigest()[:16]
            self.path = cache_folder() / f"{name}.unfinished"
        self.is_writable = True

    def read(self) -> dict[str, Any]:
        """What has been kept, by key. A line that a kill cut short is passed over."""
        kept = {}
        with suppress(OSError), self.path.open("rb") as file:
            for line in file:
                with suppress(ValueError, KeyError, TypeError):
                    entry = json.loads(line)
                    kept[entry["key"]] = entry["outcome"]
        return kept

    def add(self, key: str, label: Any, outcome: Any) -> None:
        if not self.is_writable:
            return
        line = json.dumps({"label": label, "key": key, "outcome": outcome}, default=str)
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as file:
                file.write(b"\n" + line.encode())  # The newline ends any line that was cut short.
        except OSError as error:
            self.is_writable = False
            warnings.warn(
                f"Finished fits cannot be kept in {self.path} ({error.strerror}), so this run "
                "could not have been resumed.",
                stacklevel=2,
            )

    def discard(self) -> None:
        with suppress(OSError):
            self.path.unlink()


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "skcbp")


def settings_of(options: Namespace) -> Namespace:
    """The options on which a result may depend."""
    return Namespace(**{k: v for k, v in sorted(vars(options).items()) if k not in _RUN_ONLY})


@cache
def code_digest() -> str:
    """What tells this installation from one that might give other results."""
    digest = hashlib.sha256(repr([*map(version, ("numpy", "scipy", "numba"))]).encode())
    for source in sorted(Path(skcbp.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _is_ordinary(path: Path) -> bool:
    return path.is_file() or not path.exists()
