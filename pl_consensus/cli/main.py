"""`pl-consensus`: reads the command line, and turns mistakes into one line and exit code 2."""

from __future__ import annotations

import contextlib
import importlib
import os
import signal
import sys
from collections.abc import Iterator, Sequence

from pl_consensus.errors import InputError
from pl_consensus.tidying import tidy_less_often


@contextlib.contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Ctrl-C in the middle of a compiled module's import would come out as another error."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    # The matrices are small, and a BLAS thread pool would only fight our fork for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    tidy_less_often()
    try:
        with _interrupt_deferred():
            from pl_consensus.cli.parser import build_parser
            from pl_consensus.formats.text.decoding import tolerate_any_text

            tolerate_any_text()
            arguments = build_parser().parse_args(argv)
            command = importlib.import_module(f"pl_consensus.cli.{arguments.command}")
        return command.main(arguments)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except UnicodeEncodeError as error:
        print(
            f"error: this locale cannot spell {error.object!r}: set LC_ALL=C.UTF-8", file=sys.stderr
        )
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        print(f"error: {error.filename or 'system'}: {error.strerror or error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
