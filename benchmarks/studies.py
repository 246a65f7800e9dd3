"""What the studies share: their tables in Markdown, and the choice of their parts."""

import sys
import warnings
from collections.abc import Callable


def header(*names: str) -> None:
    print(f"\n| {' | '.join(names)} |\n{'|---' * len(names)}|")


def show(name: str, *values: float, form: str = ".3f") -> None:
    print(f"| {name} | {' | '.join(format(value, form) for value in values)} |", flush=True)


def print_row(*cells: object) -> None:
    texts = (f"{cell:.1%}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def run_parts(*parts: Callable[[], None]) -> None:
    """Run those that the command line names, or all."""
    named = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(named):
        sys.exit(f"Unknown parts {sorted(unknown)}. Choose from {list(named)}.")
    # Some of the real tables have dependent columns, and peers warn when they stop at their limits.
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or named:
        named[name]()
