"""The command line: it parses, reads, fits, and renders a report. Nothing here is for import."""

import os
import shlex
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from skcbp.cli.arguments import build_parser
from skcbp.cli.messages import error_message, recorded_warnings, tell, write_line
from skcbp.cli.outputs import check_outputs, output_paths, write_output

_CONTENTS = {"output": "table", "plot": "plot", "report": "report"}


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which a batch system sends when time is up."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        options = build_parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with _orderly_termination():
            return _run(options, shlex.join(["skcbp", *(sys.argv[1:] if argv is None else argv)]))
    except KeyboardInterrupt as stop:
        tell(" ".join(["skcbp: interrupted.", *getattr(stop, "__notes__", [])]))
        return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the exit flush fails
        return 1
    except Exception as error:
        tell(" ".join(["skcbp: error:", error_message(error), *getattr(error, "__notes__", [])]))
        return 1


def _run(options: Namespace, command: str) -> int:
    check_outputs(options)
    with recorded_warnings() as doubts:
        results = options.run(options)
    document = results.document
    document.warnings, document.command = list(dict.fromkeys(doubts + document.warnings)), command
    written, failures = [], []
    with recorded_warnings() as further_doubts:
        for name, path in output_paths(options).items():
            try:
                write_output(name, path, results)
                written.append(f"The {_CONTENTS[name]} is in {getattr(options, name)}.")
            except Exception as error:  # The other outputs still save the work.
                failures.append(f"--{name}: {error_message(error)}")
    document.warnings += further_doubts
    for message in document.warnings:
        tell(f"Warning: {message}")
    for message in failures:
        tell(f"skcbp: error: {message}")
    if options.json:
        write_line(sys.stdout, document.to_json())
    else:
        text = document.to_text(details=options.details, warnings=False)
        write_line(sys.stdout, "\n".join([text, "", *written]).rstrip())
    if "journal" in options and not failures:
        options.journal.discard()
    return 1 if failures else 0


@contextmanager
def _orderly_termination() -> Iterator[None]:
    """Let SIGTERM unwind as Ctrl-C does, so that workers end and no half-written file stays."""

    def stop(*_: object) -> NoReturn:
        raise _Terminated

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
