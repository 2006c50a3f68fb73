import importlib.util
import shutil
import sys

import pytest

from tests.environment import lacking

# These JVMs live for minutes and see little data, so the optimising compiler never pays its way.
SHORT_LIVED = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"


@pytest.fixture(scope="package", autouse=True)
def extra():
    if not importlib.util.find_spec("pyspark"):
        lacking("the spark extra is not installed")


@pytest.fixture(scope="package")
def cluster():
    """The environment in which Spark stays on loopback, and runs this Python."""
    if not shutil.which("java"):
        lacking("Java is not installed")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("JAVA_TOOL_OPTIONS", SHORT_LIVED)
        yield "local-cluster[2,1,1024]"


@pytest.fixture(scope="package")
def spark(cluster, tmp_path_factory):
    """Two executor processes, with batches so small that every key spans several."""
    from pyspark.sql import SparkSession

    options = {
        "spark.local.dir": str(tmp_path_factory.mktemp("spark")),
        "spark.ui.enabled": False,
        "spark.ui.showConsoleProgress": False,
        "spark.scheduler.minRegisteredResourcesRatio": 1,
        "spark.cores.max": 2,
        "spark.locality.wait": 0,
        "spark.task.maxFailures": 1,
        "spark.sql.shuffle.partitions": 2,
        "spark.sql.adaptive.enabled": False,
        "spark.sql.execution.arrow.maxRecordsPerBatch": 64,
        "spark.sql.session.timeZone": "Europe/Rome",
    }
    session = SparkSession.builder.master(cluster).config(map=options).getOrCreate()
    yield session
    session.stop()
