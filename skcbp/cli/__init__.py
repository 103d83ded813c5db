"""The command line. Its interface is the command itself; nothing here is for import."""

import json
import os
import sys
import warnings
from collections.abc import Sequence
from typing import TextIO

from skcbp.cli.arguments import build_parser
from skcbp.cli.outbreaks.arguments import in_terms_of_outbreak_flags
from skcbp.cli.reading import in_terms_of_flags


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        options = build_parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        # These take seconds to import, which `--help` and a mistyped option need not wait for.
        if options.command == "outbreaks":
            from skcbp.cli.outbreaks.analysis import analyse
            from skcbp.cli.outbreaks.wording import describe
        else:
            from skcbp.cli.analysis import analyse
            from skcbp.cli.wording import describe

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            report = analyse(options)
        doubts = (str(w.message) for w in caught if issubclass(w.category, UserWarning))
        report["warnings"] = list(dict.fromkeys(map(_in_terms_of_options, doubts)))
        for message in report["warnings"]:
            _write(sys.stderr, f"Warning: {message}")
        text = json.dumps(report, indent=2, allow_nan=False) if options.json else describe(report)
        _write(sys.stdout, text)
    except KeyboardInterrupt:
        _write(sys.stderr, "skcbp: interrupted.")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the exit flush fails
        return 1
    except Exception as error:
        _write(sys.stderr, f"skcbp: error: {_message(error)}")
        return 1
    return 0


def _message(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"Cannot open {error.filename}: {error.strerror}."
    if isinstance(error, ValueError | ImportError | MemoryError):
        return _in_terms_of_options(str(error))
    return f"Unexpected {type(error).__name__}: {' '.join(str(error).split())}"


def _in_terms_of_options(message: str) -> str:
    """Reword the library's remedies, which name Python arguments."""
    message = in_terms_of_outbreak_flags(in_terms_of_flags(message))
    for python, option in {
        "Raise max_offspring or n_trials": "Raise the number in --offspring LAW:N",
        "Raise n_draws or thin.": "Compare with another --method.",
        "Raise max_iter.": "Compare with another --method.",
        "against GibbsCBP": "against --method gibbs",
        "Use an ABC sampler, such as SMCABC(model.like(data)).": "Use --method abc.",
        "fix a parameter with prior=<number>": "choose laws with fewer parameters",
    }.items():
        message = message.replace(python, option)
    return " ".join(message.split())


def _write(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
