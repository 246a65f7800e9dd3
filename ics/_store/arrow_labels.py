"""Labels of Arrow's types as plain parts: the type, and the bytes in which Arrow holds them.

Arrow's own streams would do, but they may be compressed, and then unpack to any size.
"""

from typing import Any

import pandas as pd


def is_arrow_index(value: Any) -> bool:
    """Whether this is an index of an Arrow type whose values are not lists or records."""
    return (
        isinstance(value, pd.Index)
        and isinstance(value.dtype, pd.ArrowDtype)
        and _is_flat(value.dtype.pyarrow_dtype)
    )


def _is_flat(kind: Any) -> bool:
    import pyarrow as pa

    if pa.types.is_dictionary(kind):
        return _is_flat(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType):
        return _is_flat(kind.storage_type)
    # Nulls and views may stand for any amount of data in a few bytes.
    unbounded = kind.id in (pa.string_view().id, pa.binary_view().id, pa.null().id)
    return kind.num_fields == 0 and not unbounded and kind != pa.binary(0)


def index_parts(index: Any) -> list[Any]:
    """Return the arguments from which `arrow_index` makes the index again."""
    import pyarrow as pa

    chunks = index.array.__arrow_array__()
    schema = pa.schema([("", chunks.type)]).serialize().to_pybytes()
    return [schema, _array_parts(chunks.combine_chunks()), index.name]


def _array_parts(array: Any) -> list[Any]:
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        return [_array_parts(array.indices), _array_parts(array.dictionary)]
    # The copy leaves out what a slice does not show.
    array = pa.concat_arrays([array])
    return [len(array), [None if part is None else part.to_pybytes() for part in array.buffers()]]


def arrow_index(schema: bytes, parts: list[Any], name: Any) -> Any:
    """Return an index of the Arrow type that `schema` describes."""
    import pyarrow as pa

    (kind,) = pa.ipc.read_schema(pa.py_buffer(schema)).types
    if not _is_flat(kind):
        raise ValueError(f"it holds labels of type {kind}")
    return pd.Index(pd.arrays.ArrowExtensionArray(_array(kind, *parts)), name=name)


def _array(kind: Any, first: Any, second: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_dictionary(kind):
        codes, levels = _array(kind.index_type, *first), _array(kind.value_type, *second)
        return pa.DictionaryArray.from_arrays(codes, levels, ordered=kind.ordered)
    buffers = [None if part is None else pa.py_buffer(part) for part in second]
    array = pa.Array.from_buffers(kind, first, buffers)
    array.validate(full=True)
    return array
