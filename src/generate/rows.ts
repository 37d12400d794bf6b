// The sample data as SQL. Every value is a function of its row's id, so any slice can be made alone, on any thread.
import { quoteText, unionAll } from "../engine/sql.ts";

export interface Sample {
  readonly initialRows: number;
  /** Keys that the increment closes. Each also gets a successor. */
  readonly closedKeys: number;
  readonly newKeys: number;
  /** An ISO date, or null. */
  readonly openEnd: string | null;
}

/** Piece `index`, from 0, of `count` nearly equal ones. */
export interface Slice {
  readonly index: number;
  readonly count: number;
}

const WHOLE: Slice = { index: 0, count: 1 };

/** No generated version starts or is closed after this day. */
export const LAST_DAY = "2024-01-31";

const REGIONS = 90;
const BALANCE_CENTS = 100_000_000;
const SHUFFLE_ROUNDS = 24;

const words = (text: string): string[] => text.trim().split(/\s+/);
const FIRST_NAMES = words(`
  Ada Aisha Alex Amara Anna Arjun Ben Boris Carla Chen Clara Daniel Dara Diego Elena Emil Emma Farid Fatima Felix Grace
  Hana Hugo Ida Igor Imani Ines Ivan James Jin Jonas Julia Kai Karim Kenji Lara Leila Leo Lucia Marco Maria Mateo Maya
  Mei Nadia Nina Noah Olga Omar Oscar Paula Pavel Priya Rafael Rosa Sam Sara Sofia Tariq Tomas Vera Victor Yuki Zoe`);
const LAST_NAMES = words(`
  Adams Ahmed Alvarez Andersen Baker Bauer Bianchi Brown Castro Chopra Clarke Cohen Costa Demir Diallo Dubois Evans
  Fischer Garcia Gupta Haddad Hansen Horvat Ivanov Jansen Jones Kaplan Khan Kim Kovacs Kowalski Larsen Lee Lopez Martin
  Mensah Meyer Moreau Murphy Nakamura Nguyen Novak Okafor Olsen Park Patel Petrov Popescu Reyes Romano Rossi Santos
  Sato Schmidt Silva Singh Smith Sokolov Tanaka Taylor Wang Weber Yilmaz Zhang`);
/** Repeats set the shares. */
const SEGMENTS = words("mass mass mass mass mass affluent affluent premium business private");

/** Each use of chance has its own stream, so that no column follows from another. */
const STREAMS = [
  "first",
  "last",
  "region",
  "segment",
  "balance",
  "account",
  "start",
  "change",
  "moved",
  "newRegion",
  "newSegment",
  "newBalance",
] as const;
type Stream = (typeof STREAMS)[number];

const FIRST_START = `DATE '2021-01-01' + ${below("start", 3 * 365)}`;
/** One day short of the month, so that a successor starts within it too. */
const CHANGE_DAY = `DATE '2024-01-01' + ${below("change", 30)}`;

const FIRST_VALUES = {
  region: below("region", REGIONS),
  segment: pick("segment", SEGMENTS),
  cents: below("balance", BALANCE_CENTS),
};

/** The balance always changes. One key in four also draws its segment anew, and another one in four its region. */
const CHANGED_VALUES = {
  region: `if(${below("moved", 4)} = 0, ${below("newRegion", REGIONS)}, ${FIRST_VALUES.region})`,
  segment: `if(${below("moved", 4)} = 1, ${pick("newSegment", SEGMENTS)}, ${FIRST_VALUES.segment})`,
  cents: `(${FIRST_VALUES.cents} + 1 + ${below("newBalance", BALANCE_CENTS - 1)}) % ${BALANCE_CENTS}`,
};

/** An increment of a tenth of the rows: 4% closed, their successors, and 2% new keys. */
export function sampleOf(initialRows: number, openEnd: string | null): Sample {
  const closedKeys = Math.floor(initialRows / 25);
  return { initialRows, closedKeys, newKeys: Math.floor(initialRows / 10) - 2 * closedKeys, openEnd };
}

/** One open version for each id from 1. */
export function initialRows(sample: Sample, slice: Slice = WHOLE): string {
  return versions(numbers(1, sample.initialRows, slice), FIRST_VALUES, FIRST_START, openEnd(sample));
}

export function incrementRows(sample: Sample, slice: Slice = WHOLE): string {
  const successors = versions(closedIds(sample, slice), CHANGED_VALUES, `${CHANGE_DAY} + 1`, openEnd(sample));
  const newIds = numbers(sample.initialRows + 1, sample.newKeys, slice);
  return unionAll([closedRows(sample, slice), successors, versions(newIds, FIRST_VALUES, CHANGE_DAY, openEnd(sample))]);
}

export function closedRows(sample: Sample, slice: Slice = WHOLE): string {
  return versions(closedIds(sample, slice), FIRST_VALUES, FIRST_START, CHANGE_DAY);
}

function versions(ids: string, values: typeof FIRST_VALUES, start: string, end: string): string {
  return `
    SELECT id,
      ${pick("first", FIRST_NAMES)} || ' ' || ${pick("last", LAST_NAMES)} AS name,
      1 + ${values.region} AS region,
      ${values.segment} AS segment,
      CAST(CAST(${values.cents} AS DECIMAL(12, 0)) * 0.01 AS DECIMAL(18, 2)) AS balance,
      lpad(hex(${chance("account")}), 16, '0') AS account,
      ${start} AS eff_from_dt,
      ${end} AS eff_to_dt
    FROM (${ids})`;
}

function openEnd(sample: Sample): string {
  return `CAST(${sample.openEnd === null ? "NULL" : quoteText(sample.openEnd)} AS DATE)`;
}

/**
 * The first ids of a shuffle of them all: an exact count, spread uniformly, with nothing kept in memory.
 * Each round of this swap-or-not shuffle pairs the numbers off and lets a coin decide whether a pair trades places.
 */
function closedIds(sample: Sample, slice: Slice): string {
  const size = sample.initialRows;
  let ids = numbers(0, sample.closedKeys, slice);
  for (let round = 1; round <= SHUFFLE_ROUNDS; round++) {
    const pivot = `CAST(hash(${-round}) % ${size} AS BIGINT)`;
    const paired = `SELECT id, (${pivot} + ${size} - id) % ${size} AS partner FROM (${ids})`;
    const coin = `hash(${-round} - greatest(id, partner) * ${SHUFFLE_ROUNDS}) & 1 = 1`;
    ids = `SELECT if(${coin}, partner, id) AS id FROM (${paired})`;
  }
  return `SELECT id + 1 AS id FROM (${ids})`;
}

function numbers(first: number, count: number, slice: Slice): string {
  const edge = (index: number): bigint => BigInt(first) + (BigInt(count) * BigInt(index)) / BigInt(slice.count);
  return `SELECT range AS id FROM range(${edge(slice.index)}, ${edge(slice.index + 1)})`;
}

function chance(stream: Stream): string {
  return `hash(id * ${STREAMS.length} + ${STREAMS.indexOf(stream)})`;
}

function below(stream: Stream, limit: number): string {
  return `CAST(${chance(stream)} % ${limit} AS INTEGER)`;
}

function pick(stream: Stream, choices: readonly string[]): string {
  return `[${choices.map(quoteText).join(", ")}][1 + ${below(stream, choices.length)}]`;
}
