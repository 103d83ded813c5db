"""The command line. Its interface is the command itself; nothing here is for import."""

import json
import os
import sys
from collections.abc import Sequence
from typing import TextIO

from skcbp.cli.arguments import build_parser
from skcbp.cli.messages import error_message, recorded_warnings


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
        elif options.by is not None or options.output is not None:
            from skcbp.cli.populations.analysis import analyse
            from skcbp.cli.populations.wording import describe
        else:
            from skcbp.cli.analysis import analyse
            from skcbp.cli.wording import describe

        with recorded_warnings() as doubts:
            report = analyse(options)
        report["warnings"] = doubts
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
        _write(sys.stderr, f"skcbp: error: {error_message(error)}")
        return 1
    return 0


def _write(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
