"""PyIceberg, through its own SqlCatalog or RestCatalog."""

import contextlib
import os

import pyarrow.parquet as pq
from pyiceberg.catalog.rest import RestCatalog
from pyiceberg.catalog.sql import SqlCatalog


@contextlib.contextmanager
def opened(properties: dict):
    if properties["uri"].startswith("http:"):
        yield RestCatalog("default", **properties)
        return
    catalog = SqlCatalog("default", **properties)
    try:
        yield catalog
    finally:
        catalog.engine.dispose()


def scan(catalog: dict, table: str, where: str) -> dict:
    with opened(catalog) as tables:
        found = tables.load_table(table).scan(row_filter=where)
        return {"rows": found.to_arrow(), "files": len(list(found.plan_files()))}


def add_files(catalog: dict, table: str, paths: list) -> None:
    """Creates a table of copies of these Parquet files, as they are."""
    with opened(catalog) as tables:
        tables.create_namespace_if_not_exists(table.split(".")[0])
        created = tables.create_table(table, pq.read_schema(paths[0]))
        locations = [f"{created.location()}/imported/{os.path.basename(path)}" for path in paths]
        for path, location in zip(paths, locations):
            with open(path, "rb") as source, created.io.new_output(location).create() as copy:
                copy.write(source.read())
        created.add_files(locations)


def delete(catalog: dict, table: str, where: str) -> None:
    with opened(catalog) as tables:
        tables.load_table(table).delete(where)


def transformed(catalog: dict, table: str) -> list:
    """For each stored value under a bucket or truncate: the field, its file's claim, and PyIceberg's own result."""
    with opened(catalog) as tables:
        target = tables.load_table(table)
        found = []
        for task in target.scan().plan_files():
            rows = pq.read_table(target.io.new_input(task.file.file_path).open())
            for index, field in enumerate(target.spec().fields):
                source = target.schema().find_field(field.source_id)
                if str(field.transform).startswith(("bucket", "truncate")):
                    apply = field.transform.transform(source.field_type)
                    claimed = repr(task.file.partition[index])
                    found += [[field.name, claimed, repr(apply(value))] for value in rows[source.name].to_pylist()]
        return found
