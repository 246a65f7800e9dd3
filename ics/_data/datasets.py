"""A result's arrays, gathered in one labelled Dataset."""

from collections.abc import Mapping
from typing import Any

from ics._data.containers import Layout
from ics._data.cubes import as_grid, column_grids, labelled, names_in, split_columns
from ics._data.labels import Labels, free_name
from ics._numerics.streams import gathered

# What each axis indexes ("rows", "columns" or a dimension of coordinates), and the values.
Field = tuple[tuple[str, ...], Any]


def to_dataset(
    layout: Layout,
    components: Mapping[str, Labels],
    fields: Mapping[str, Field],
    attrs: Mapping[str, Any],
) -> Any:
    """Label each field. One whose name the caller's labels have taken gets an underscore."""
    import xarray as xr

    taken = names_in(layout.rows, layout.columns)
    rows = as_grid(layout.rows, "observation", taken)
    columns = column_grids(layout.columns, taken | names_in(rows))
    taken |= names_in(rows, *columns.values())
    grids = {dim: as_grid(labels, dim, taken) for dim, labels in components.items()} | {
        "rows": rows
    }
    arrays: dict[Any, Any] = {}
    for name, (axes, stored) in fields.items():
        values = gathered(stored)
        pieces: Any = [("", (None, values))]
        if "columns" in axes:
            shares = split_columns(values, list(columns.values()), axes.index("columns"))
            pieces = zip(columns, shares, strict=True)
        for suffix, (part, share) in pieces:
            array = labelled(share, [grids.get(axis, part) for axis in axes])
            array.attrs = {"field": name}
            arrays[free_name(name + suffix, {*taken, *arrays})] = array
    return xr.Dataset(arrays, attrs=attrs)
