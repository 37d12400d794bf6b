"""One JVM for all of a worker's tests. Each test opens a session of its own, with its lake as the catalog `default`."""

import atexit
import functools
import os
import shutil
import tempfile
import time

from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession

TOKEN = "interop-connect-token"

session: SparkSession | None = None


@functools.cache
def start(class_path: str) -> SparkSession:
    scratch = tempfile.mkdtemp(prefix="scd2-spark-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    settings = {
        "spark.driver.extraClassPath": class_path,
        "spark.sql.extensions": "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
        "spark.sql.session.timeZone": "UTC",
        "spark.driver.host": "127.0.0.1",
        "spark.local.dir": scratch,
        "spark.sql.warehouse.dir": scratch,
        "spark.sql.catalogImplementation": "hive",
        "spark.hadoop.javax.jdo.option.ConnectionURL": "jdbc:derby:memory:metastore;create=true",
        "spark.hadoop.hive.exec.scratchdir": f"{scratch}/hive",
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": 0,
        "spark.connect.authenticate.token": TOKEN,
        # So that the tests' statements, too, outlast a stream.
        "spark.connect.execute.reattachable.senderMaxStreamDuration": "500ms",
        "spark.log.level": "OFF",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        # The tables are tiny, so compiling and planning are all of the cost.
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m -XX:+UseSerialGC "
        f"-Djava.io.tmpdir={scratch} -Dderby.stream.error.file={scratch}/derby.log",
        "spark.driver.memory": "2g",
        "spark.sql.shuffle.partitions": 1,
        "spark.default.parallelism": 1,
        "spark.sql.adaptive.enabled": "false",
        "spark.sql.codegen.wholeStage": "false",
        "spark.sql.artifact.isolation.enabled": "false",
        "spark.sql.codegen.factoryMode": "NO_CODEGEN",
        "spark.sql.ui.explainMode": "simple",
        "spark.sql.maxPlanStringLength": 100,
    }
    return SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()


def connect(jars: list, catalog: dict) -> None:
    global session
    session = start(os.pathsep.join(jars)).newSession()
    session._jvm.org.apache.spark.sql.classic.SparkSession.setActiveSession(session._jsparkSession)
    session.conf.set("spark.sql.catalog.default", "org.apache.iceberg.spark.SparkCatalog")
    for key, value in catalog.items():
        session.conf.set(f"spark.sql.catalog.default.{key}", value)


def serve(jars: list) -> str:
    """Starts Spark Connect in this JVM, and returns its address."""
    context = start(os.pathsep.join(jars)).sparkContext
    service = getattr(getattr(context._jvm.org.apache.spark.sql.connect.service, "SparkConnectService$"), "MODULE$")
    service.start(context._jsc.sc())
    return f"sc://127.0.0.1:{service.localPort()}/;token={TOKEN}"


def disconnect() -> None:
    """Spark never closes a catalog, and Postgres would run out of connections."""
    session._jvm.org.apache.iceberg.spark.Spark3Util.loadIcebergCatalog(session._jsparkSession, "default").close()


def sql(text: str):
    frame = session.sql(text)
    return frame.toArrow() if frame.columns else []


def write_parquet(select: str, path: str, partition_by: list) -> None:
    session.sql(select).write.partitionBy(*partition_by).parquet(path)


def write_orc(select: str, path: str, zone: str, compression: str) -> None:
    """As a JVM in this zone writes it."""
    zones = session._jvm.java.util.TimeZone
    usual = zones.getDefault()
    zones.setDefault(zones.getTimeZone(zone))
    try:
        session.sql(select).write.option("compression", compression).orc(path)
    finally:
        zones.setDefault(usual)


def iceberg_table(name: str):
    return session._jvm.org.apache.iceberg.spark.Spark3Util.loadIcebergTable(session._jsparkSession, name)


def load_tables(jars: list, settings: dict, locations: list) -> None:
    """Loads the table of each metadata file with Iceberg's own library, and plans a scan of it."""
    context = start(os.pathsep.join(jars)).sparkContext
    # Py4J asks the JVM about each part of a dotted name, so every class is looked up once.
    iceberg = context._jvm.org.apache.iceberg
    operations, base_table, partitioning = iceberg.StaticTableOperations, iceberg.BaseTable, iceberg.Partitioning
    iterables = iceberg.relocated.com.google.common.collect.Iterables
    kind = settings.get("io-impl", "org.apache.iceberg.hadoop.HadoopFileIO")
    io = iceberg.CatalogUtil.loadFileIO(kind, settings, context._jsc.hadoopConfiguration())
    try:
        for location in locations:
            try:
                table = base_table(operations(location, io), "table")
                partitioning.partitionType(table)
                snapshot = table.currentSnapshot()
                # Expiry has deleted the files of some.
                if snapshot and io.newInputFile(snapshot.manifestListLocation()).exists():
                    iterables.size(table.newScan().planFiles())
            except Exception as error:
                reason = error.java_exception.toString() if isinstance(error, Py4JJavaError) else error
                raise RuntimeError(f"Iceberg's Java library cannot load {location}: {reason}") from None
    finally:
        if "io-impl" in settings:
            io.close()


def remove_orphans(table: str) -> list:
    """The action behind remove_orphan_files. The procedure itself spares every file younger than a day."""
    actions = session._jvm.org.apache.iceberg.spark.actions.SparkActions.get(session._jsparkSession)
    action = actions.deleteOrphanFiles(iceberg_table(table)).usePrefixListing(True)
    return list(action.olderThan(int(time.time() + 3600) * 1000).execute().orphanFileLocations())


def add_equality_deletes(table: str, path: str, size: int, rows: int) -> None:
    """Commits a Parquet file of values of the first column as deletes, as Flink would. Spark's SQL writes none."""
    target = iceberg_table(table)
    gateway = session.sparkContext._gateway
    field_ids = gateway.new_array(gateway.jvm.int, 1)
    field_ids[0] = 1
    builder = gateway.jvm.org.apache.iceberg.FileMetadata.deleteFileBuilder(target.spec()).ofEqualityDeletes(field_ids)
    deletes = builder.withPath(path).withFileSizeInBytes(size).withRecordCount(rows).build()
    target.newRowDelta().addDeletes(deletes).commit()
