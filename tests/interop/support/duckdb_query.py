"""Prints the rows of each query among its arguments, as DuckDB's Iceberg extension reads them."""

import json
import sys
from importlib.resources import files

import duckdb

connection = duckdb.connect(config={"autoinstall_known_extensions": False, "autoload_known_extensions": False})
for name in ("avro", "iceberg"):
    folder = files(f"duckdb_extension_{name}") / "extensions" / f"v{duckdb.__version__}"
    connection.load_extension(str(folder / f"{name}.duckdb_extension"))


def rows_of(query: str) -> list:
    result = connection.sql(query)
    return [dict(zip(result.columns, row)) for row in result.fetchall()]


print(json.dumps([rows_of(query) for query in sys.argv[1:]], default=str))
