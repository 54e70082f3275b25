"""The ``mne-tensor`` command.

Nothing heavy is imported until the arguments are parsed, so that ``--help`` is quick.
"""

import io
import re
import sys
import warnings
from collections.abc import Sequence

from .arguments import _parser as _parser
from .arguments import parse

# Arguments of the functions that the command has as flags of the same name.
_AS_FLAG = re.compile(r"\b(task|session|run|match|channels|kind)='([^']*)'")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        # The terminal's encoding may lack the letters of a file's or a channel's name.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    args = parse(sys.argv[1:] if argv is None else argv)
    failure = None
    with warnings.catch_warnings(record=True) as caught:
        # Only what concerns the data, not the deprecations of other packages.
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RuntimeWarning)
        try:
            from .analysis import run

            run(args)
        except (OSError, ValueError, TypeError, MemoryError, ImportError) as error:
            source = f"{args.file[0]}: " if len(args.file) == 1 else ""
            failure = source + str(error).removeprefix(source)
        except KeyboardInterrupt:
            _say("interrupted")
            return 130
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _say(f"warning: {message}")
    if failure is not None:
        _say(failure)
    return int(failure is not None)


def _say(message: str) -> None:
    """Print one line. Spaces within it stay, since they can be part of an event's name."""
    line = re.sub(r"\s*\n\s*", " ", message.strip())
    print("mne-tensor: " + _AS_FLAG.sub(r"--\1 '\2'", line), file=sys.stderr)
