"""The PyIceberg peer. Takes one JSON argument, and prints the job's seconds without start-up."""

import json
import sys
import time

import pyarrow.parquet as pq
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.transforms import MonthTransform


def create(catalog: SqlCatalog, task: dict) -> None:
    rows = pq.read_table(task["source"])
    catalog.create_namespace(task["table"].split(".")[0])
    table = catalog.create_table(task["table"], rows.schema, properties={"write.parquet.compression-level": "1"})
    with table.update_spec() as spec:
        spec.add_field("eff_to_dt", MonthTransform())
    table.append(rows)


def upsert(catalog: SqlCatalog, task: dict) -> None:
    catalog.load_table(task["table"]).upsert(pq.read_table(task["source"]), join_cols=["id", "eff_from_dt"])


def main() -> None:
    task = json.loads(sys.argv[1])
    folder = task["folder"]
    catalog = SqlCatalog("default", uri=f"sqlite:///{folder}/catalog.db", warehouse=f"file://{folder}/warehouse")
    started = time.perf_counter()
    {"create": create, "upsert": upsert}[task["job"]](catalog, task)
    print(json.dumps({"jobSeconds": time.perf_counter() - started}))


if __name__ == "__main__":
    main()
