"""Tables whose columns have types: DataFrames and Parquet files."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from capexopt.tables.cells import text
from capexopt.tables.grid import Grid, Row, guarded, require_shape

_CELLS_AT_ONCE = 1_000_000  # converted to Python objects in one step
_NESTED = (np.ndarray, list, tuple, set, dict, pd.Series, pd.DataFrame)


def _flat(cell: Any) -> Any:
    """A list or a record as text, so that it can be compared like any other cell."""
    if not isinstance(cell, _NESTED):
        return cell
    items = np.ravel(cell).tolist() if isinstance(cell, np.ndarray) else cell
    return "; ".join(map(text, items)) if isinstance(items, list | tuple) else str(items)


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    step = _CELLS_AT_ONCE // max(1, frame.shape[1])
    for start in range(0, len(frame), step):
        columns = []
        for _, column in frame.iloc[start : start + step].items():
            cells = column.astype(object).to_numpy(copy=True)
            cells[column.isna().to_numpy(dtype=bool)] = None
            columns.append(cells.tolist() if column.dtype.kind in "iufbM" else list(map(_flat, cells)))
        yield from zip(*columns, strict=True)


def _heading(name: Any) -> Any:
    """One name for a column of a MultiIndex. pandas calls a level that was blank "Unnamed: 0_level_1"."""
    if not isinstance(name, tuple):
        return name
    return " ".join(level for level in map(text, name) if level and not level.startswith("Unnamed: "))


def frame_grid(frame: pd.DataFrame) -> Grid:
    require_shape(*frame.shape)
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(named, allow_duplicates=True)
    rows = chain([list(map(_heading, frame.columns))], _frame_rows(frame))
    return Grid(guarded(rows), "rows counted from 1", first_row=0, usual_mark=".")


def parquet_grid(data: bytes, count_unpacked: Callable[[int], None]) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet as pq

    buffer = pa.py_buffer(data)
    about = pq.read_metadata(pa.BufferReader(buffer))
    require_shape(about.num_rows, about.num_columns)
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    size = sum(group.total_byte_size for group in groups)
    values = sum(group.column(i).num_values for group in groups for i in range(group.num_columns))
    count_unpacked(max(size, values))  # a list can hold any number of values that pack to nothing
    schema = about.schema.to_arrow_schema()
    leaves = [about.schema.column(i).path for i in range(about.num_columns)]
    plain = [name for name in schema.names if name in leaves]
    file = pq.ParquetFile(pa.BufferReader(buffer), read_dictionary=plain)  # repeated text is held once

    def rows() -> Iterator[Row]:
        yield schema.names
        for batch in file.iter_batches(_CELLS_AT_ONCE // max(1, about.num_columns)):
            # As floats, long whole numbers with a gap among them would lose their last digits.
            yield from _frame_rows(batch.to_pandas(ignore_metadata=True, integer_object_nulls=True))

    return Grid(guarded(rows()), "Parquet", first_row=0, usual_mark=".")
