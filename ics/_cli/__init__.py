"""The `ics` command. pandas, xarray and matplotlib are imported on use, for a quick start."""

import warnings
from collections.abc import Sequence

from ics._cli.parser import build_parser
from ics._cli.terminal import explain, say, write
from ics._io.writing import Terminated
from ics._reports.json import as_json
from ics._reports.text import as_text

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
        for message in dict.fromkeys(str(warning.message) for warning in caught):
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


def _run(arguments: Sequence[str] | None) -> None:
    try:
        options = build_parser().parse_args(arguments)
    except SystemExit:
        # argparse has printed the help or the version.
        write("")
    else:
        render = as_json if getattr(options, "json", False) else as_text
        report = render(options.run(options)) + "\n"
        write(report.removeprefix(options.printed + "\n") if "printed" in options else report)
