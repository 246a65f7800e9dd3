"""The `ics` command. pandas, xarray and matplotlib are imported on use, for a quick start."""

import warnings
from collections.abc import Sequence

from ics._cli.parser import build_parser
from ics._cli.terminal import explain, say, write
from ics._reports.json import as_json
from ics._reports.text import as_text
from ics._store.signals import Terminated

# What a shell reports for a command that SIGINT or SIGPIPE ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141
_REFUSED = 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        # Warnings wait for the end, so that a refusal is the only line and a report hides none.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            for category in (UserWarning, RuntimeWarning):
                warnings.simplefilter("always", category)
            _run(arguments)
        for message in dict.fromkeys(_reworded(str(warning.message)) for warning in caught):
            say("warning", message)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except Terminated as ending:
        return ending.status
    except BrokenPipeError:
        return _PIPE_CLOSED
    except Exception as error:
        say("error", explain(error))
        return _REFUSED
    return 0


def _reworded(warning: str) -> str:
    # matplotlib warns once for each letter, which may be hundreds of times.
    if warning.startswith("Glyph "):
        return "The font of --plot lacks some letters of the labels, and draws boxes for them."
    return warning


def _run(arguments: Sequence[str] | None) -> None:
    try:
        options = build_parser().parse_args(arguments)
    except SystemExit:
        # argparse has printed the help or the version.
        write("")
    else:
        render = as_json if getattr(options, "json", False) else as_text
        write(render(options.run(options)) + "\n")
