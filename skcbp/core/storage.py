"""The one file format: a zip of a JSON header and NumPy arrays.

The zip is uncompressed, and holds ``header.json`` and the arrays ``0.npy``, ``1.npy``, and so on.
Every checksum is verified, and a file of a newer version is refused. The header has a ``format``
("skcbp"), a ``version`` (1), a ``kind`` ("posterior" or "checkpoint") and a ``content``. In the
content, ``{"$array": "0.npy"}`` stands for an array, and ``{"$float": "inf"}`` for a number that
JSON lacks.

The content of a posterior:

- ``samples``, ``weights``: arrays of shape (n, d) and (n,).
- ``names``: those of the d parameters.
- ``derived``: an array of shape (n,) for each derived quantity.
- ``n_simulations``: an integer.
- ``n_chains``: null, or the number of equal chains that follow one another in ``samples``.
- ``support``: the arrays ``lower``, ``upper`` and ``discrete``; ``simplices``, as ranges of columns
  that sum to 1; ``levels``, the listed values of a discrete column; and optionally ``naming`` (the
  prior's blocks, constants and integer parameters) and ``is_cut`` (whether it ruled out values
  within its bounds). Here too, so that every reader of this format opens the file, is ``hidden``:
  an array of shape (n, ...) for each hidden state, if there are any.

The content of a checkpoint:

- ``identity``: the estimator, data, model and settings, each as text. An absent setting has its
  default.
- ``trials``: for the prior and each of the user's functions, some ``inputs`` and the ``output``.
  Files of 0.2 have ``contents``, ``code`` and ``python`` instead, which are not read.
- ``probe``: the simulator's output from a fixed seed.
- ``revisions``: those of the built-in random draws that the probe used; absent in 0.1. Under others
  the probe is not compared, and a user's simulator gets a `CheckpointWarning`.
- ``seed``: the root of all random streams.
- ``state``: null before any work is done. For `simulate` it is ``X`` and ``y`` so far, with failed
  rows as NaN. For `SMCABC` it is the records of ``samplers/smc/state.py``, each with a ``type``.
  For Markov chains it is their positions, tuning and draws.

The tests open and resume the files of each kind in ``tests/data/format_1``.
"""

import json
import zipfile
import zlib
from typing import Any

import numpy as np

from skcbp.core.files import write_whole
from skcbp.core.typing import FilePath
from skcbp.exceptions import FileFormatError

FORMAT_VERSION = 1
_HEADER = "header.json"
# What zipfile, json and NumPy raise on damaged input.
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, LookupError, OSError, RuntimeError, TypeError,
    ValueError,
)  # fmt: skip


def write_file(path: FilePath, kind: str, content: dict[str, Any]) -> None:
    """Write nested dicts and lists of arrays and scalars. ``path`` changes whole or not at all."""
    arrays: list[np.ndarray] = []
    header = {"format": "skcbp", "version": FORMAT_VERSION, "kind": kind}
    header["content"] = _encode(content, arrays)
    with write_whole(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, allow_nan=False))
        for k, array in enumerate(arrays):
            with archive.open(f"{k}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_file(path: FilePath, kind: str) -> dict[str, Any]:
    """Read what `write_file` wrote. Every checksum is verified, and no code is run."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if (member := archive.testzip()) is not None:
                    raise ValueError(f"{member} fails its checksum")
                header = json.loads(archive.read(_HEADER))
                _check_header(header, path, kind)
                return _decode(header["content"], archive)
        except FileFormatError:
            raise
        except _DAMAGE as error:
            raise FileFormatError(
                f"{path} is truncated, corrupt or not an skcbp {kind} file ({error}). It was left "
                "as it is. Restore a copy, or use another path to start again."
            ) from error


def _check_header(header: dict[str, Any], path: FilePath, kind: str) -> None:
    if header["format"] != "skcbp":
        raise ValueError("its header names another format")
    if header["version"] > FORMAT_VERSION:
        raise FileFormatError(
            f"{path} has format version {header['version']}, and this skcbp reads up to version "
            f"{FORMAT_VERSION}. Upgrade skcbp."
        )
    if header["kind"] != kind:
        raise FileFormatError(f"{path} holds a {header['kind']}, not a {kind}. Use another path.")


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"$array": f"{len(arrays) - 1}.npy"}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dict):
        return {key: _encode(item, arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return {"$float": repr(value)}
    return value


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    if isinstance(value.get("$array"), str):
        with archive.open(value["$array"]) as member:
            return np.lib.format.read_array(member, allow_pickle=False)
    if isinstance(value.get("$float"), str):
        return float(value["$float"])
    return {key: _decode(item, archive) for key, item in value.items()}
