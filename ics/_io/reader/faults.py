"""What stands in the way of reading a table, and the flags that get past all of it."""

import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from ics._errors import DataError
from ics._io.reader.model import ColumnChoice, FileTable, Hints

# A fault in more lines is no matter for --skip.
MOST_SKIPPED = 200
_MOST_LISTED, _MOST_READINGS = 30, 6


class Fault(NamedTuple):
    """What was found, the advice if it is the only fault, and one way past it."""

    found: str
    advice: str = ""
    skip: Sequence[int] = ()
    codes: Sequence[str] = ()
    exclude: Sequence[str] = ()
    # Whether --missing and --below-limit must allow it.
    missing: bool = False
    below_limit: bool = False


class FaultsError(DataError):
    """All the faults that one stage of the reader has found."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults


def read_or_refuse(
    read: Callable[[Hints, ColumnChoice], FileTable],
    hints: Hints,
    choice: ColumnChoice,
    again: bool,
) -> FileTable:
    """Return the table, or refuse it once for all its faults.

    One fault may hide another, so a file that can be read `again` is tried with the flags so far.
    """
    faults: list[Fault] = []
    for _ in range(_MOST_READINGS):
        way = _way_past(faults, choice)
        try:
            table = read(
                replace(
                    hints,
                    skip=[*hints.skip, *_runs(way.skip)],
                    missing_codes=[*hints.missing_codes, *way.codes],
                ),
                replace(
                    choice,
                    exclude=[*choice.exclude, *way.exclude],
                    missing="fill" if way.missing else choice.missing,
                    below_limit="half" if way.below_limit else choice.below_limit,
                ),
            )
        except FaultsError as error:
            new = [fault for fault in error.faults if fault not in faults]
            faults += new
            if not (again and any(fault.skip or fault.codes for fault in new)):
                break
        except DataError as error:
            if not faults:
                raise
            faults.append(Fault(str(error).removesuffix(".")))
            break
        else:
            if not faults:
                return table
            break
    if len(faults) == 1:
        raise DataError(f"{faults[0].found}. {faults[0].advice}")
    flags = _as_flags(_way_past(faults, choice))
    settled = all(_as_flags(fault) for fault in faults)
    advice = f"Correct them, or get past {'all' if settled else 'some'} with: {flags}"
    raise DataError(f"The file has {len(faults):,} faults. {listed(faults)} {advice * bool(flags)}")


def listed(faults: Sequence[Fault]) -> str:
    """Say what was found, a sentence for each fault."""
    rest = len(faults) - _MOST_LISTED
    found = [f"{fault.found}." for fault in faults[:_MOST_LISTED]]
    return " ".join(found + [f"There are {rest:,} more."] * (rest > 0))


def _way_past(faults: Sequence[Fault], choice: ColumnChoice) -> Fault:
    codes = list(dict.fromkeys(code for fault in faults for code in fault.codes))
    return Fault(
        "",
        skip=sorted({line for fault in faults for line in fault.skip}),
        codes=codes,
        exclude=list(dict.fromkeys(name for fault in faults for name in fault.exclude)),
        missing=choice.missing == "refuse" and any(f.missing or f.codes for f in faults),
        below_limit=any(fault.below_limit for fault in faults),
    )


def _as_flags(way: Fault) -> str:
    flags = [f"--skip {as_ranges(way.skip)}"] * bool(way.skip)
    # After a space, a leading minus sign would begin another flag.
    flags += [f"--exclude{'=' if n[0] == '-' else ' '}{shlex.quote(n)}" for n in way.exclude]
    flags += [f"--missing-codes={shlex.quote(','.join(way.codes))}"] * bool(way.codes)
    flags += ["--below-limit half"] * way.below_limit + ["--missing fill"] * way.missing
    return " ".join(flags)


def _runs(lines: Iterable[int]) -> list[range]:
    runs = ([n for _, n in run] for _, run in groupby(enumerate(lines), lambda p: p[1] - p[0]))
    return [range(run[0], run[-1] + 1) for run in runs]


def as_ranges(lines: Iterable[int]) -> str:
    """Write rising numbers as --skip takes them: 2-4,7."""
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in _runs(lines))


def in_lines(found: str, lines: Sequence[int], word: str, advice: str) -> Fault:
    """Return a fault that was `found` in the first of these lines. `advice` has {} for --skip."""
    if len(lines) > MOST_SKIPPED:
        more = f"{found}; likewise at least {MOST_SKIPPED} more {word}s"
        return Fault(more, advice.format("--skip"))
    if len(lines) > 1:
        found += f"; likewise {word}{'s' * (len(lines) > 2)} {as_ranges(lines[1:])}"
    return Fault(found, advice.format(f"--skip {as_ranges(lines)}"), skip=tuple(lines))
