"""by_hand.py RECORDING TABLE SIZE: toll events to Delta with delta-rs, knowing their shape and checking nothing."""

import sys

import orjson
import pyarrow
from deltalake import CommitProperties, DeltaTable, Transaction, write_deltalake

recording, location, size = sys.argv[1], sys.argv[2], int(sys.argv[3])
TIMES = ("entryTime", "eventProcessedUtcTime", "_enqueued_at")
opened = None


def commit(partition, events):
    global opened
    rows = []
    for event in events:
        for toll in orjson.loads(event["body"]):
            for field in toll.pop("columns"):
                toll |= field
            toll["_partition"], toll["_sequence"], toll["_enqueued_at"] = partition, event["sequenceNumber"], event["enqueuedTimeUtc"]
            rows.append(toll)
    data = pyarrow.Table.from_struct_array(pyarrow.array(rows))
    for unit in ("ns", "us"):
        types = [(f.name, pyarrow.timestamp(unit, "UTC") if f.name in TIMES else f.type) for f in data.schema]
        data = data.cast(pyarrow.schema(types), safe=False)
    position = CommitProperties(app_transactions=[Transaction(partition, events[-1]["sequenceNumber"])])
    write_deltalake(opened or location, data, mode="append", commit_properties=position)
    opened = opened or DeltaTable(location)


pending = {}
for event in map(orjson.loads, open(recording, "rb")):
    batch = pending.setdefault(event["partitionId"], [])
    batch.append(event)
    if len(batch) == size:
        commit(event["partitionId"], pending.pop(event["partitionId"]))
for partition, batch in pending.items():
    commit(partition, batch)
