// A position P divides the log's transactions by where their commit records start: those before P, and the rest.
// A slot at P sends the rest, and the snapshot of a slot created at P sees those before.
import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { quoteLiteral } from "../../../../catalog/postgres-client.ts";
import { quoteName } from "../../../../engine/sql.ts";
import { required, Scd2Error } from "../../../../errors.ts";
import type { ReadSettings } from "../../../../options/pull.ts";
import type { Address, Services } from "../../connector.ts";
import { type Connection, connections } from "../connection.ts";
import { openPostgres } from "../database.ts";
import { FIXED_SETTINGS, WATCH_CLIENT } from "../transaction.ts";
import { copiedValues, formatPosition, parsePosition } from "./pgoutput.ts";

const OLDEST_VERSION = 130_000;
const LOCK_WAIT_MS = 60_000;
const POLL_MS = 20;
const LOG_END = "CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_flush_lsn() END";

/** The connection waits while rows are copied and loaded, and a slot is created only after open transactions end. */
const LIFT_LIMITS = `SELECT set_config(name, '0', false) FROM pg_catalog.pg_settings
  WHERE name IN ('idle_in_transaction_session_timeout', 'idle_session_timeout', 'transaction_timeout', 'lock_timeout')`;

export interface SlotState {
  readonly position: bigint;
  /** Whether Postgres has removed log or catalog rows that it needs. */
  readonly isInvalid: boolean;
  readonly lagBytes: number;
  readonly retainedBytes: number;
}

interface SlotRow extends Omit<SlotState, "position"> {
  readonly position: string | null;
  readonly isOurKind: boolean | null;
  readonly reader: number | null;
}

export interface SlotSettings extends ReadSettings<Address> {
  readonly slot: string;
  /** Tells this pull from any other that names the same slot. */
  readonly owner: string;
}

const digestOf = (text: string): Buffer => createHash("sha256").update(text).digest();

/** Runs `work` while no other pull has the slot, which need not exist. */
export async function withSlot<T>(
  uri: string,
  run: Services,
  settings: SlotSettings,
  work: (slot: Slot) => Promise<T>,
): Promise<T> {
  const url = new URL(uri);
  url.searchParams.set("replication", "database");
  const { connect, close } = connections(url.href, settings, run.signal);
  try {
    const connection = await connect();
    const system = required((await connection.query("IDENTIFY_SYSTEM")).rows[0]?.[0], "a system identifier");
    const slot = new Slot(connection, uri, settings, system);
    await slot.prepare(run);
    return await work(slot);
  } finally {
    await close();
  }
}

/** One slot, over a replication connection. */
export class Slot {
  readonly name: string;
  /** The cluster's identifier. */
  readonly system: string;
  private readonly connection: Connection;
  private readonly uri: string;
  private readonly settings: SlotSettings;
  /** A slot has no field for its owner. A second one, which holds no log, stands for that until the first commit. */
  private readonly claimName: string;

  constructor(connection: Connection, uri: string, settings: SlotSettings, system: string) {
    this.connection = connection;
    this.uri = uri;
    this.settings = settings;
    this.name = settings.slot;
    this.system = system;
    this.claimName = `scd2_claim_${digestOf(`${settings.slot} ${settings.owner}`).toString("hex", 0, 8)}`;
  }

  private async value(sql: string): Promise<string | undefined> {
    return (await this.connection.query(sql)).rows[0]?.[0] ?? undefined;
  }

  private async waitFor(condition: string, limitMs: number): Promise<boolean> {
    const deadline = performance.now() + limitMs;
    for (let pauseMs = POLL_MS; (await this.value(`SELECT ${condition}`)) !== "t"; pauseMs *= 1.2) {
      if (performance.now() >= deadline) return false;
      await sleep(Math.min(pauseMs, 1000));
    }
    return true;
  }

  async prepare(run: Pick<Services, "notice">): Promise<void> {
    const { section, address, queryTimeout } = this.settings;
    if (Number(await this.value("SHOW server_version_num")) < OLDEST_VERSION) {
      throw new Scd2Error("usage", `${section} needs Postgres 13 or later for replication. Use another strategy.`);
    }
    if ((await this.value("SHOW wal_level")) !== "logical") {
      throw new Scd2Error(
        "usage",
        `${section} needs wal_level = logical in ${address.label}. ` +
          "Run ALTER SYSTEM SET wal_level = logical there, and restart Postgres.",
      );
    }
    await this.value(LIFT_LIMITS);
    if (queryTimeout) await this.value(`SET statement_timeout = ${Math.ceil(queryTimeout * 1000)}`);
    const lock = `pg_try_advisory_lock(${digestOf(`scd2 slot ${this.name}`).readBigUInt64BE() >> 1n})`;
    if (await this.waitFor(lock, 0)) return;
    run.notice(`Another pull has the slot ${this.name}. Waiting for it.`);
    if (await this.waitFor(lock, LOCK_WAIT_MS)) return;
    throw new Scd2Error("service", `Another pull still has the slot ${this.name}. Run the command again after it.`);
  }

  /** Undefined if there is no such slot. */
  async state(): Promise<SlotState | undefined> {
    const json = await this.value(`
      SELECT json_build_object(
        'position', confirmed_flush_lsn, 'reader', active_pid,
        'isOurKind', plugin = 'pgoutput' AND database = current_database(),
        'isInvalid', wal_status IS NOT DISTINCT FROM 'lost' OR (to_jsonb(slot) ->> 'conflicting' = 'true') IS TRUE
          OR to_jsonb(slot) ->> 'invalidation_reason' IS NOT NULL,
        'lagBytes', greatest(${LOG_END} - confirmed_flush_lsn, 0), 'retainedBytes', greatest(${LOG_END} - restart_lsn, 0))
      FROM pg_catalog.pg_replication_slots AS slot WHERE slot_name = ${quoteLiteral(this.name)}`);
    if (json === undefined) return undefined;
    const { position, isOurKind, reader, ...state }: SlotRow = JSON.parse(json);
    const { section } = this.settings;
    if (!isOurKind) {
      throw new Scd2Error(
        "usage",
        `The slot ${this.name} is another database's, or is no pgoutput slot. Correct uri in ${section}, or give it a slot name of its own.`,
      );
    }
    if (reader === null && position !== null) return { ...state, position: parsePosition(position) };
    throw new Scd2Error(
      "service",
      `Postgres's process ${reader} is reading the slot ${this.name}. ` +
        `Run the command again, or, if that is another program, give ${section} a slot name of its own.`,
    );
  }

  /** A position after every transaction that has committed. */
  async logEnd(): Promise<bigint> {
    // With synchronous_commit off, a commit is flushed within three rounds of the log's writer.
    const { rows } = await this.connection.query(`SELECT pg_current_wal_insert_lsn(), 3 * setting::int
      FROM pg_catalog.pg_settings WHERE name = 'wal_writer_delay' AND NOT pg_is_in_recovery()`);
    const [written, limitMs] = rows[0] ?? [];
    if (written) await this.waitFor(`${LOG_END} >= ${quoteLiteral(written)}`, Number(limitMs));
    return parsePosition(required(await this.value(`SELECT ${LOG_END}`), "the log's end"));
  }

  private slotsNamed(name: string): string {
    return `FROM pg_catalog.pg_replication_slots WHERE slot_name = ${quoteLiteral(name)}`;
  }

  async isClaimed(): Promise<boolean> {
    return (await this.value(`SELECT 1 ${this.slotsNamed(this.claimName)}`)) !== undefined;
  }

  async claim(): Promise<void> {
    if (await this.isClaimed()) return;
    await this.value(`SELECT pg_create_physical_replication_slot(${quoteLiteral(this.claimName)})`);
  }

  async dropClaim(): Promise<void> {
    await this.value(`SELECT pg_drop_replication_slot(slot_name) ${this.slotsNamed(this.claimName)}`);
  }

  async drop(): Promise<void> {
    await this.value(`SELECT pg_drop_replication_slot(slot_name) ${this.slotsNamed(this.name)}`);
  }

  /**
   * The database as of a new slot's snapshot, each time that it is opened. With `creates`, the first is this slot.
   * Any other is temporary.
   */
  atSnapshot(creates: boolean): { readonly address: Address; position(): bigint } {
    let position: bigint | undefined;
    const open: Address["open"] = async (run, settings, caution) => {
      const lasts = creates && position === undefined;
      const name = lasts ? this.name : `scd2_copy_${await this.value("SELECT pg_backend_pid()")}`;
      const { rows } = await this.connection.query(
        `CREATE_REPLICATION_SLOT ${quoteName(name)} ${lasts ? "" : "TEMPORARY"} LOGICAL pgoutput EXPORT_SNAPSHOT`,
      );
      const [, start, snapshot] = rows[0] ?? [];
      position = parsePosition(required(start, "the slot's position"));
      // The snapshot can be taken up only until the connection's next command.
      const database = await openPostgres(this.uri, run, settings, caution, required(snapshot, "the slot's snapshot"));
      if (lasts) return database;
      await this.value(`DROP_REPLICATION_SLOT ${quoteName(name)}`).catch(async (error: unknown) => {
        await database.close();
        throw error;
      });
      return database;
    };
    return { address: { label: this.settings.address.label, open }, position: () => required(position, "a position") };
  }

  /** The messages from the slot's position to at least `end`. The slot stays. `monetary` is the locale of `money`. */
  async *peek(publication: string, end: bigint, monetary: string): AsyncGenerator<Buffer[]> {
    await this.value(`BEGIN; ${FIXED_SETTINGS}; SET LOCAL lc_monetary = ${quoteLiteral(monetary)}; ${WATCH_CLIENT}`);
    const { chunks } = this.connection.copy(`COPY (
      SELECT data FROM pg_logical_slot_peek_binary_changes(${quoteLiteral(this.name)}, '${formatPosition(end)}', NULL,
        'proto_version', '1', 'publication_names', ${quoteLiteral(quoteName(publication))})
      ) TO STDOUT (FORMAT binary)`);
    yield* copiedValues(chunks);
    await this.value("ROLLBACK");
  }

  /** Lets Postgres remove the log before `position`. */
  async advance(position: bigint): Promise<void> {
    const to = `'${formatPosition(position)}'`;
    await this.value(
      `SELECT pg_replication_slot_advance(slot_name, ${to}) ${this.slotsNamed(this.name)} AND confirmed_flush_lsn < ${to}`,
    );
  }
}
