"""Tables in Parquet files."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from edgemarl.data.table import source
from edgemarl.data.table.contents import Contents, InputFile
from edgemarl.data.table.typed import BATCH_ROWS, SAMPLE_ROWS, typed_contents
from edgemarl.errors import InputError, shortened


def parquet(file: InputFile) -> Contents | None:
    """Return the contents of a Parquet file. Only the columns that are used are read in full."""
    if not file.start.startswith(source.PARQUET_MARK):
        return None
    schema = source.open_parquet(file.path).schema_arrow
    names, flat = schema.names, [field.name for field in schema if not pa.types.is_nested(field.type)]
    if len(set(names)) < len(names):
        raise InputError(f"{file.path} has two columns of one name; rename one")
    stored = source.open_parquet(file.path, read_dictionary=flat, pre_buffer=False)

    def read(rows: int, columns: list[str]) -> Iterator[Any]:
        try:
            yield from stored.iter_batches(rows, columns=columns, use_threads=False)
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{file.path} is damaged ({shortened(error).strip()}); copy it again") from None

    def batches(indices: list[int]) -> Iterator[list[pa.Array]]:
        wanted = [names[index] for index in indices]
        return ([batch.column(name) for name in wanted] for batch in read(BATCH_ROWS, list(dict.fromkeys(wanted))))

    first = next(read(SAMPLE_ROWS, names), None)
    table = stored.schema_arrow.empty_table() if first is None else pa.Table.from_batches([first])
    return typed_contents(str(file.path), table, True, batches)
