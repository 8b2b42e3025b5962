"""Running a command so that notes and errors each take one line."""

import errno
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

import typer

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# The library's messages name their remedies as Python spells them.
_AS_FLAGS = {"unseen='average'": "--unseen average", "offset=0": "--offset 0"}


def new_app(summary: str) -> typer.Typer:
    """A group of commands whose help is plain text, which is quick to print and easy to search."""
    return typer.Typer(
        help=summary,
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def run(app: typer.Typer, name: str, arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status.

    The status is 0 on success, 1 for bad input, 2 for bad usage and 130 after Ctrl-C. An error
    that is the user's to mend is printed alone; otherwise warnings follow the output, as notes.
    """
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name need not fit the terminal
    command = typer.main.get_command(app)
    try:
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always", UserWarning)
            status = command.main(arguments, name, standalone_mode=False) or 0
        print(end="", flush=True)  # or a full disk would be found only as Python exits
    except typer.TyperException as error:
        reason = error.format_message()
        stop = "" if reason.endswith((".", "?", ")")) else "."
        return _fail(f"{reason}{stop} See '{name} --help'.", error.exit_code)
    except OSError as error:
        _settle_output()
        return 1 if error.errno == errno.EPIPE else _fail(_reason(error), 1)
    except (ValueError, ImportError) as error:
        return _fail(str(error), 1)
    except MemoryError:
        return _fail("There is not enough memory.", 1)
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    except SystemError as error:
        # Numba reports a Ctrl-C that arrives as a kernel returns in this way.
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if not isinstance(cause, KeyboardInterrupt):
            raise
        status = 130
    if status == 130:
        print("Interrupted.", file=sys.stderr)
        return status
    for message in dict.fromkeys(_one_line(note.message) for note in notes):
        print(f"Note: {message}", file=sys.stderr)
    return status


def _reason(error: OSError) -> str:
    if error.errno in _NO_ROOM:
        return f"Cannot write {error.filename or 'the output'}: {error.strerror}."
    return f"{error.filename}: {error.strerror}." if error.filename else str(error)


def _settle_output() -> None:
    """Discard output that cannot be written, which Python would try again, noisily, at exit."""
    try:
        print(end="", flush=True)
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _one_line(message: object) -> str:
    text = " ".join(line.strip() for line in str(message).splitlines())
    for argument, flag in _AS_FLAGS.items():
        text = text.replace(argument, flag)
    return text


def _fail(message: str, status: int) -> int:
    print(f"Error: {_one_line(message)}", file=sys.stderr)
    return status
