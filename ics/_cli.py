"""The `ics` command."""

import argparse
from collections.abc import Sequence

from ics._demo import demo


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser(prog="ics", description="Invariant coordinate selection.")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="analyse a small real table and explain the result")
    parser.parse_args(arguments)
    print(demo())
    return 0
