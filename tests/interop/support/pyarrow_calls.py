"""pyarrow, as an outside reader and writer of ORC."""

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import orc


def read_orc(path: str, columns: list) -> dict:
    file = orc.ORCFile(path)
    return {"rows": file.read(columns=columns), "compression": file.compression}


def write_orc(source: str, path: str, options: dict, as_text: list = ()) -> None:
    """A Parquet file's rows. The binary columns `as_text` become text, whatever their bytes are."""
    table = pq.read_table(source)
    for name in as_text:
        column = table[name].combine_chunks().view(pa.string())
        table = table.set_column(table.schema.get_field_index(name), name, column)
    orc.write_table(table, path, **options)
