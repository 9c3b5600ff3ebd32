"""overwrite.py LAKE TABLE SQL: for each line of input, DuckDB calculates the whole query and delta-rs overwrites the table.

It answers with the milliseconds that this took. The process stays up, so that no start is timed.
"""

import json
import re
import sys
import time

import duckdb
from deltalake import DeltaTable, write_deltalake

lake, table, sql = sys.argv[1:]
inputs = {name: DeltaTable(f"{lake}/silver/{name}") for name in set(re.findall(r"silver\.(\w+)", sql))}
database = duckdb.connect()
database.sql("SET TimeZone = 'UTC'; CREATE SCHEMA silver")

for _ in sys.stdin:
    started = time.perf_counter()
    for name, delta in inputs.items():
        delta.update_incremental()
        database.sql(f"CREATE OR REPLACE VIEW silver.{name} AS FROM read_parquet({delta.file_uris()}, union_by_name = true)")
    write_deltalake(f"{lake}/gold/{table}", database.sql(sql).to_arrow_reader(), mode="overwrite")
    print(json.dumps({"elapsedMs": 1000 * (time.perf_counter() - started)}), flush=True)
