"""The pipeline on Apache Spark's executors, a key at a time. docs/how-to/spark.md is the guide."""

from streamcov.extras import needing

with needing("spark"):
    from streamcov.spark.sink import publishing
    from streamcov.spark.verdicts import monitor

__all__ = ["monitor", "publishing"]
