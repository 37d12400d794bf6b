import { expect, onTestFinished, test } from "vitest";
import { check, copyInit, join, maintain } from "../../../src/index.ts";
import { startTrino } from "../../../stand/trino.ts";
import { newLake } from "../../support/lake.ts";
import { ANN_MOVES, BOB_MOVES, INITIAL, rowsAfter, select } from "../support/clients.ts";
import { MODES, SERVERS, sorted } from "../support/shared-lake.ts";

/** These are the settings of docs/other-engines.md. */
function trinoSettings({ catalogUri, s3 }) {
  const { host, pathname, search, username, password } = new URL(catalogUri);
  return {
    "connector.name": "iceberg",
    "iceberg.catalog.type": "jdbc",
    "iceberg.jdbc-catalog.catalog-name": "default",
    "iceberg.jdbc-catalog.driver-class": "org.postgresql.Driver",
    "iceberg.jdbc-catalog.connection-url": `jdbc:postgresql://${host}${pathname}${search}`,
    "iceberg.jdbc-catalog.connection-user": decodeURIComponent(username),
    "iceberg.jdbc-catalog.connection-password": decodeURIComponent(password),
    "iceberg.jdbc-catalog.default-warehouse-dir": `s3://${s3.bucket}/warehouse`,
    "fs.native-s3.enabled": "true",
    "s3.endpoint": s3.endpoint,
    "s3.region": s3.region,
    "s3.path-style-access": "true",
    "s3.aws-access-key": s3.accessKey,
    "s3.aws-secret-key": s3.secretKey,
  };
}

test("Trino reads both write modes, finds a key by its bucket, and writes between loads", async () => {
  const lake = await newLake(SERVERS);
  const trino = await startTrino(`${lake.dir}/trino`, trinoSettings(lake));
  onTestFinished(trino.stop);
  const [initial, ann, bob] = await Promise.all(
    [INITIAL, ANN_MOVES, BOB_MOVES].map((rows, index) => lake.parquet(`${index}.parquet`, select(rows))),
  );

  for (const mode of MODES) {
    const target = { config: lake.config, table: mode.replaceAll("-", "_") };
    const read = async (where = "true") => sorted(await trino.query(`SELECT * FROM ${target.table} WHERE ${where}`));
    await copyInit({ ...target, from: initial, partitioning: "year(eff_to_dt),bucket(2,id)" });
    const { files } = await join({ ...target, from: ann, mode });
    expect(files.addedDeletes).toBe(mode === "merge-on-read" ? 1 : 0);
    const loaded = sorted(rowsAfter(INITIAL, ANN_MOVES));
    expect(await read()).toEqual(loaded);
    expect(await read("id = 1")).toEqual(loaded.filter((row) => row.id === 1));
    expect(await read("eff_to_dt = DATE '5999-12-31'")).toEqual(loaded.filter((row) => row.eff_to_dt === "5999-12-31"));

    await trino.query(`DELETE FROM ${target.table} WHERE name = 'Cat'`);
    await trino.query(`UPDATE ${target.table} SET name = 'Eva' WHERE id = 5`);
    await join({ ...target, from: bob, mode });
    const changed = rowsAfter(INITIAL, ANN_MOVES, BOB_MOVES, [[5, "Eva", "2024-02-11"]]).filter((row) => row.id !== 3);
    expect(await read()).toEqual(sorted(changed));
    await trino.query(`ALTER TABLE ${target.table} EXECUTE optimize`);
    await maintain(target);
    expect(await read()).toEqual(sorted(changed));
    expect(sorted(await lake.rows(target.table))).toEqual(sorted(changed));
    expect(await check({ ...target, deep: true })).toMatchObject({ status: "passed" });
  }
});
