"""Monitor a fleet of sensors on Spark, and publish the alerts for `streamcov watch`.

    spark-submit examples/spark_fleet.py FOLDER CHECKPOINT

It reads each JSON Lines file that is moved into FOLDER, with records such as
{"sensor": "pump-7", "time": "2025-01-31T12:00:00Z", "value": 20.4}.

For Kafka, give HOST:PORT/TOPIC in place of FOLDER, and add the connector for your Spark's version.
That part is untested.

    spark-submit --packages org.apache.spark:spark-sql-kafka-0-10_2.13:4.3.0 \\
        examples/spark_fleet.py --kafka localhost:9092/readings CHECKPOINT
"""

import argparse

from pyspark.sql import SparkSession, functions

from streamcov.spark import publishing

SCHEMA = "sensor string, time timestamp, value double"

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("source")
parser.add_argument("checkpoint")
parser.add_argument("--kafka", action="store_true")
parser.add_argument("--publish", default="tcp://127.0.0.1:5556")
parser.add_argument("--partitions", type=int, default=4, help="about twice the cores")
arguments = parser.parse_args()

spark = SparkSession.builder.appName("streamcov").getOrCreate()
spark.sparkContext.setLogLevel("WARN")
spark.conf.set("spark.sql.shuffle.partitions", arguments.partitions)  # the checkpoint fixes it

if arguments.kafka:
    servers, _, topic = arguments.source.partition("/")
    options = {
        "kafka.bootstrap.servers": servers,
        "subscribe": topic,
        "startingOffsets": "earliest",
        "maxOffsetsPerTrigger": 10**6,
    }
    lines = spark.readStream.load(format="kafka", **options)
else:
    lines = spark.readStream.load(arguments.source, format="text", maxFilesPerTrigger=100)
records = functions.from_json(lines["value"].cast("string"), SCHEMA)
readings = lines.select(records.alias("record")).select("record.*")

with publishing(
    readings,
    checkpoint=arguments.checkpoint,
    trigger={"processingTime": "5 seconds"},
    publish=arguments.publish,
    key="sensor",
    time="time",
    window=199,
) as query:
    query.awaitTermination()
