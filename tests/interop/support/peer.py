"""Serves the tests' calls to Spark and PyIceberg, as JSON lines, until its input ends."""

import datetime
import decimal
import json
import math
import os
import sys
import traceback

import pyarrow as pa

import pyarrow_calls
import pyiceberg_calls
import spark_calls


def shown(value, kind: pa.DataType):
    """The value as `show --format jsonl` prints it."""
    if value is None:
        return None
    if pa.types.is_struct(kind):
        return {field.name: shown(value[field.name], field.type) for field in kind}
    if pa.types.is_map(kind):
        return {str(shown(key, kind.key_type)): shown(item, kind.item_type) for key, item in value}
    if isinstance(value, list):
        return [shown(item, kind.value_type) for item in value]
    if isinstance(value, (datetime.datetime, datetime.time)):
        clock = value.replace(tzinfo=None).isoformat(timespec="microseconds").rstrip("0").rstrip(".")
        return clock + ("+00:00" if value.tzinfo else "")
    if isinstance(value, decimal.Decimal):
        return format(value, "f")
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    return value if isinstance(value, (bool, int, float)) else str(value)


def rows_of(table: pa.Table) -> list:
    return [shown(row, pa.struct(table.schema)) for row in table.to_pylist()]


def main() -> None:
    # The JVM inherits standard output, and must not write into the answers.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    modules = {"spark": spark_calls, "pyiceberg": pyiceberg_calls, "pyarrow": pyarrow_calls}
    for line in sys.stdin:
        request = json.loads(line)
        try:
            result = getattr(modules[request["engine"]], request["call"])(**request["arguments"])
            answer = json.dumps({"result": result}, default=rows_of)
        except Exception:
            lines = traceback.format_exc(limit=-1).splitlines()
            answer = json.dumps({"error": "\n".join(line for line in lines if not line.startswith("\t"))})
        print(answer, file=answers, flush=True)


if __name__ == "__main__":
    main()
