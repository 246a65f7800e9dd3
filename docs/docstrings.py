"""Show the docstrings' sections in the reference as plain lists.

Griffe's own parser gives names that share an entry the first one's type and default, and cuts a
type short after its choices. It leaves See Also and References as unformatted text.
"""

import re

import griffe

# Griffe would take a list that follows Returns or Raises for more of their entries.
LISTS = "Parameters|Attributes|Returns|Raises|Warns|See Also|References"
SECTION = re.compile(rf"^({LISTS})\n-+\n((?:.+\n?)+)", re.MULTILINE)
ENTRY = re.compile(r"^(\S.*?)(?: : (.+))?$((?:\n .+)*)", re.MULTILINE)


def as_item(entry: re.Match[str]) -> str:
    names, kind, description = entry.groups()
    item = f"- `{names}`" + (f" (*{kind}*)" if kind else "")
    return f"{item}: {' '.join(description.split())}" if description else item


def as_links(entry: re.Match[str]) -> str:
    names, description = " ".join(entry[0].split()).split(" : ")
    links = ", ".join(f"[`{name}`][{name}]" for name in names.split(", "))
    return f"- {links}: {description}"


def as_citation(entry: re.Match[str]) -> str:
    return re.sub(r"^\.\. \[\d+\]", "-", " ".join(entry[0].split()))


def as_list(section: re.Match[str]) -> str:
    title, entries = section.groups()
    show = {"See Also": as_links, "References": as_citation}.get(title, as_item)
    return f"**{title}**\n\n{ENTRY.sub(show, entries)}"


class PlainLists(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            text = SECTION.sub(as_list, obj.docstring.value)
            obj.docstring.value = text.replace("Notes\n-----\n", "**Notes**\n\n")
