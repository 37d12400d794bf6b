// The log's messages as changes of one table's rows.
import { required, Scd2Error } from "../../../../errors.ts";
import { OPERATIONS } from "../../../feeds/changes.ts";
import { type LoggedColumn, type Message, parseMessage, type Tuple, UNCHANGED } from "./pgoutput.ts";
import type { Attribute, PublishedTable } from "./published-table.ts";

export interface Change {
  readonly operation: string;
  /** Of its transaction's commit, in microseconds since 1970. */
  readonly time: bigint;
  readonly position: bigint;
  /** Its place in the transaction. */
  readonly step: number;
  /** By the table's `attributes`. */
  readonly values: Tuple;
  /** Columns that the table had then and has lost since. Their values follow the others. */
  readonly former?: readonly LoggedColumn[];
}

/** Where the last read ended, and the table's `width` then. */
interface Start extends Pick<PublishedTable, "width"> {
  readonly position: bigint;
  /** Whether the history stores a column of this name, which the pull does not read. */
  lacks(name: string): boolean;
}

type RowMessage = Extract<Message, { readonly after?: Tuple }>;

const TYPES = { wholeNumbers: [21, 23, 20], texts: [25, 1043], numeric: 1700 };

/** Whether text that was printed under an earlier type stands for the same value under the present one. */
function readsTheSame(logged: LoggedColumn, { type, modifier }: Attribute): boolean {
  const scaleOf = (numeric: number): number => (numeric < 0 ? Infinity : (numeric - 4) & 0x7ff);
  if (logged.type === type) return type !== TYPES.numeric || scaleOf(logged.modifier) <= scaleOf(modifier);
  return [TYPES.wholeNumbers, TYPES.texts].some((types) => types.includes(type) && types.includes(logged.type));
}

/** A numeric prints the zeros that it was given, and 1.0 is the same key as 1.00. */
function isSame(attribute: Attribute | undefined, ...values: (Tuple[number] | undefined)[]): boolean {
  const [one, other] = values.map((value) =>
    attribute?.plainType === "numeric" && typeof value === "string"
      ? value.replace(/\.0*$|(\.\d*[1-9])0+$/, "$1")
      : value,
  );
  return one === other;
}

type RowReader = (row: RowMessage) => [before?: Tuple, after?: Tuple];

/** Reads the rows that were logged while the table had these columns. One that it has gained since is NULL. */
function rowReader(
  table: PublishedTable,
  columns: readonly LoggedColumn[],
  former: readonly LoggedColumn[],
  { width }: Start,
): RowReader {
  const { name, attributes, storedNames, key, wholeRowsFor } = table;
  // With no column added or dropped, a name that is not the table's was renamed.
  const isRenamed =
    width === table.width &&
    columns.length === storedNames.length &&
    columns.every((column, place) => column.name === storedNames[place] || !storedNames.includes(column.name));
  const logged = columns.map((column, place) => ({
    ...column,
    name: (isRenamed && storedNames[place]) || column.name,
  }));
  const refused = (problem: string): Scd2Error => new Scd2Error("refused", `The log of ${name} has ${problem}.`);
  const places = attributes.map((attribute) => logged.findIndex((column) => column.name === attribute.name));
  const retyped = attributes.find((attribute) =>
    logged.some((column) => column.name === attribute.name && !readsTheSame(column, attribute)),
  );
  const lost = attributes.find(
    (each, index) => places[index] === -1 && !each.generated && (each.number <= width || key.includes(each.name)),
  );
  const identifies = (wholeRowsFor ? logged : logged.filter((column) => key.includes(column.name))).every(
    (column) => column.identifies,
  );
  const allPlaces = [...places, ...former.map((column) => columns.indexOf(column))];
  const arranged = (tuple: Tuple): Tuple => allPlaces.map((place) => tuple[place] ?? null);

  return ({ is, before, after }) => {
    if (retyped) throw refused(`changes from when the column "${retyped.name}" had another type`);
    if (lost) throw refused(`changes without the column "${lost.name}", which had another name or was not published`);
    if (is !== "insert" && (!identifies || (wholeRowsFor && !before))) {
      throw refused(`changes from when its replica identity held less than ${wholeRowsFor ?? "the key"} needs`);
    }
    // A value that is stored out of line is never NULL, so NULL in the old row means that it was not logged.
    const whole = after?.map((value, place) => (value === UNCHANGED ? (before?.[place] ?? value) : value));
    const written = whole && arranged(whole);
    if ((is === "insert" || wholeRowsFor) && written?.includes(UNCHANGED)) {
      throw refused(`a row without its large values. To log them, run: ALTER TABLE ${name} REPLICA IDENTITY FULL`);
    }
    return [before && arranged(before), written];
  };
}

/** The changes of the transactions from `start` up to `end`, some at a time, in the log's order. */
export async function* changesIn(
  messages: AsyncIterable<Buffer[]>,
  table: PublishedTable,
  start: Start,
  end: bigint,
): AsyncGenerator<Change[]> {
  const keyPlaces = table.key.map((name) => table.attributes.findIndex((attribute) => attribute.name === name));
  let read: RowReader | undefined;
  let former: readonly LoggedColumn[] = [];
  let [time, position, step] = [0n, 0n, 0];

  for await (const some of messages) {
    const changes: Change[] = [];
    const add = (operation: string, values: Tuple): void =>
      void changes.push({ operation, time, position, step, values, former });
    for (const bytes of some) {
      const message = parseMessage(bytes, table.oid);
      if (message?.is === "begin") [time, position, step] = [message.time, message.position, 0];
      else if (message?.is === "relation") {
        former = message.columns.filter(({ name }) => !table.storedNames.includes(name) && start.lacks(name));
        read = rowReader(table, message.columns, former, start);
      } else if (message && position >= start.position && position < end) {
        step += 1;
        if (message.is === "truncate") {
          add(OPERATIONS.truncate, []);
          continue;
        }
        const [before, after] = required(read, "the table's columns")(message);
        // A condition may pass the old row and not the new, so then every update ends the old one first.
        const ends =
          before &&
          (table.wholeRowsFor ||
            keyPlaces.some((place) => !isSame(table.attributes[place], before[place], after?.[place])));
        if (ends) add(OPERATIONS.delete, before);
        if (ends && table.wholeRowsFor) step += 1;
        if (after) add(OPERATIONS.write, after);
      }
    }
    yield changes;
  }
}
