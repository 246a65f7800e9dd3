"""Show the docstrings' parameters and attributes in the reference as they are written.

Griffe's own parser gives names that share an entry the first one's type and default, and cuts a
type short after its choices.
"""

import re

import griffe

SECTION = re.compile(r"^(Parameters|Attributes)\n-+\n((?:.+\n?)+)", re.MULTILINE)
ENTRY = re.compile(r"^(\S.*?)(?: : (.+))?$((?:\n .+)*)", re.MULTILINE)


def as_item(entry: re.Match[str]) -> str:
    names, kind, description = entry.groups()
    item = f"- `{names}`" + (f" (*{kind}*)" if kind else "")
    return f"{item}: {' '.join(description.split())}" if description else item


def as_list(section: re.Match[str]) -> str:
    title, entries = section.groups()
    return f"**{title}**\n\n{ENTRY.sub(as_item, entries)}"


class PlainLists(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = SECTION.sub(as_list, obj.docstring.value)
