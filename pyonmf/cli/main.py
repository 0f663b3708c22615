"""Runs a command, and turns whatever the user can mend into one line."""

import contextlib
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from pyonmf.cli.arguments import make_parser
from pyonmf.errors import PyonmfError, PyonmfWarning, reason


def say(message: object) -> None:
    """A line on stderr, whatever a file's name holds."""
    print(
        "pyonmf: " + "".join(c if c.isprintable() else " " for c in str(message)), file=sys.stderr
    )


def _show_warning(message: Any, category: type, *_: Any, **__: Any) -> None:
    if issubclass(category, PyonmfWarning):
        say(message)


def prepare_process() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace", line_buffering=True)
    warnings.showwarning = _show_warning
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin beside the audio


def main(argv: Sequence[str] | None = None) -> int:
    parser = make_parser()
    with warnings.catch_warnings():
        prepare_process()
        try:
            arguments = parser.parse_args(argv)
            if not arguments.command:
                parser.print_help()
                return 2
            module = "live" if arguments.command == "run" else arguments.command
            command = getattr(importlib.import_module(f"pyonmf.cli.{module}"), arguments.command)
            return int(command(arguments) or 0)
        except PyonmfError as error:
            say(error)
        except KeyboardInterrupt:
            say("interrupted")
            return 130
        except BrokenPipeError:
            with contextlib.suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except MemoryError:
            say("out of memory: close other programs, or use a smaller input")
        except OSError as error:
            say(f"{error.filename or 'a file or device'}: {reason(error)}: check it, and try again")
    return 1
