"""The calls that a page suggests, in Python or as commands."""

import shlex
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class Further(NamedTuple):
    """What does one part of the page: a function, its options, and the command's words."""

    function: str
    options: str
    command: str


@dataclass(frozen=True, kw_only=True)
class PythonCalls:
    """The calls for a table `X`, of which the page analysed the `measurements`."""

    measurements: str = "X"
    nan_policy: str = "raise"
    # The caller's own: the keys of columns, or None if they were given as values.
    covariates: Sequence[Hashable] | None = ()
    # The keys of the frame's columns by their names. Any other name is that of its index.
    keys: Mapping[str, Hashable] = field(default_factory=dict)
    # The categories that `covariates` would take for numbers.
    coded: Collection[str] = ()
    # The columns of pandas' own type for times.
    timed: Collection[str] = ()

    def further(self, part: Further) -> str:
        """Return the call of one of the page's parts."""
        known = "..." if self.covariates is None else self.covariates and f"X[{self.covariates}]"
        options = [part.options, f"covariates={known}" if known else ""]
        return _call(part.function, [self.measurements, *options], self.nan_policy)

    def taking_out(self, names: Sequence[str], gaps: bool) -> str:
        """Return the page's call with these covariates too. Some may have `gaps`."""
        keys = {name: self.keys.get(name, name.replace("row names", "index")) for name in names}
        table = "X" if all(name in self.keys for name in names) else "X.reset_index()"
        if coded := {key: "category" for name, key in keys.items() if name in self.coded}:
            table += f".astype({coded})"
        known = f"covariates={[*(self.covariates or ()), *keys.values()]}"
        policy = "omit" if gaps and self.nan_policy == "raise" else self.nan_policy
        others = ", with your other covariates" if self.covariates is None else ""
        return _call("report", [table, known], policy) + others

    def by_period(self, name: str, period: str, unit: str) -> str:
        """Return the page's call with a date's periods as a covariate, if there is a short one."""
        if name not in self.timed or self.covariates != ():
            return ""
        periods = f"X[{self.keys[name]!r}].dt.to_period({unit!r}).astype(str)"
        return _call("report", ["X", f"covariates={{{period!r}: {periods}}}"], self.nan_policy)


def _call(function: str, arguments: list[str], nan_policy: str) -> str:
    policy = "" if nan_policy == "raise" else f'nan_policy="{nan_policy}"'
    return f"ics.{function}({', '.join(filter(None, [*arguments, policy]))})"


@dataclass(frozen=True, kw_only=True)
class CommandCalls:
    """The commands for a file."""

    file: str
    # What the other commands need, in order to take the table as `ics report` does.
    flags: Sequence[str]
    covariates: Sequence[str]
    # The categories that --covariates would take for numbers.
    coded: Collection[str]
    # Whether the user said how to read the file, or which columns.
    hinted: bool

    def further(self, part: Further) -> str:
        """Return the command for one of the page's parts."""
        name, *results = part.command.split()
        return self._line(name, self.covariates, [*self.flags, *results])

    def taking_out(self, names: Sequence[str], gaps: bool) -> str:
        """Return the page's command with these covariates too."""
        added = [f"C({name})" if name in self.coded else name for name in names]
        return self._line("report", [*self.covariates, *added], [])

    def by_period(self, name: str, period: str, unit: str) -> str:
        """Return nothing, since no flag cuts a date into periods."""
        return ""

    def _line(self, name: str, covariates: Sequence[str], flags: Sequence[str]) -> str:
        known = ["--covariates", ",".join(covariates)] if covariates else []
        others = ", with your other options" if self.hinted else ""
        return shlex.join(["ics", name, self.file, *known, *flags]) + others
