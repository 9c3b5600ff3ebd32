"""streaming.py RECORDING TABLE SIZE: toll events to Delta with Spark Structured Streaming, SIZE events a trigger.

Prints the events a second of the later half of its triggers, so that start-up and warm-up do not count against it.
"""

import itertools
import os
import pathlib
import sys

from pyspark.sql import SparkSession

recording, location, size = sys.argv[1], sys.argv[2], int(sys.argv[3])
inbox = pathlib.Path(location + ".inbox")
inbox.mkdir(parents=True)
with open(recording, "rb") as lines:
    for number, batch in enumerate(iter(lambda: b"".join(itertools.islice(lines, size)), b"")):
        (inbox / f"{number:08}").write_bytes(batch)

os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
jars = [str(jar) for jar in pathlib.Path(sys.prefix, "jars").iterdir() if jar.name.startswith(("delta-", "unity"))]
settings = {
    "spark.driver.extraClassPath": os.pathsep.join(jars),
    "spark.driver.memory": "2g",
    "spark.databricks.delta.snapshotPartitions": 1,
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.shuffle.partitions": os.cpu_count(),
    "spark.ui.enabled": False,
}
spark = SparkSession.builder.master("local[*]").config(map=settings).getOrCreate()

FIELDS = "operation string,make string,model string,vehicleType long,state string,tollAmount long,tag long,licensePlate string"
TOLLS = f"array<struct<columns array<struct<{FIELDS}>>, entryTime timestamp, eventProcessedUtcTime timestamp>>"
names = [field.split()[0] for field in FIELDS.split(",")]
EVENT = "partitionId string, sequenceNumber long, enqueuedTimeUtc timestamp, body string"
events = spark.readStream.option("maxFilesPerTrigger", 1).json(str(inbox), EVENT)
tolls = events.selectExpr("* EXCEPT (body)", f"inline(from_json(body, '{TOLLS}'))")
flat = tolls.selectExpr(
    *(f"array_max(columns.{name}) AS {name}" for name in names),
    "entryTime",
    "eventProcessedUtcTime",
    "partitionId AS _partition",
    "sequenceNumber AS _sequence",
    "enqueuedTimeUtc AS _enqueued_at",
)
stream = flat.writeStream.trigger(availableNow=True).start(location, format="delta", checkpointLocation=location + ".state")
stream.awaitTermination()
triggers = stream.recentProgress
later = triggers[len(triggers) // 2 :]
print(1000 * sum(t.numInputRows for t in later) / sum(t.batchDuration for t in later))
