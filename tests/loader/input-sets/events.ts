// Events that keep values, truncates, rows and columns to leave out, and at times a snapshot before them.
import { isoText } from "../sequences/shape.ts";
import { timeOf, times } from "./dice.ts";
import { historyOfEvents, KEEP } from "./model.ts";

const KEYS = 25;
const TICKS = 40;
const PARQUET = { id: "BIGINT", city: "VARCHAR", note: "VARCHAR", happened: "TIMESTAMPTZ", op: "VARCHAR" };

export function partialEvents(roll, shape) {
  const keepPrevious = roll.pick([undefined, "absent", "absent", "null"]);
  const unchangedMarker = roll.chance(60) ? KEEP : undefined;
  const spellings = [
    ...(keepPrevious ? [keepPrevious === "null" ? null : undefined] : []),
    ...(unchangedMarker ? [unchangedMarker] : []),
  ];
  const isShaped = roll.chance(40);
  const value = (choices) =>
    spellings.length > 0 && roll.chance(40) ? KEEP : roll.pick(keepPrevious === "null" ? choices : [...choices, null]);

  const events = roll.shuffled(times(170, (order) => order + 1)).map((order, index) => {
    const time = timeOf(roll.below(TICKS));
    if (index < 3 && roll.chance(60)) return { time, order };
    const values = roll.chance(12) ? undefined : { city: value(["A", "B"]), note: value(["x", "y"]) };
    return { key: roll.below(KEYS), time, order, values };
  });
  // Spelt once, since an event that is sent again must be the same.
  const records = new Map(
    events.map((event) => {
      const { key = null, time, order, values } = event;
      const cell = (text) => (text === KEEP ? roll.pick(spellings) : isShaped ? (text?.toLowerCase() ?? null) : text);
      const record = { id: key, city: cell(values?.city), note: cell(values?.note), happened: `${isoText(time)}Z` };
      const lsn = shape.orderType === "INT" ? order : `0/${(order * 7).toString(16)}`;
      return [event, { ...record, lsn, op: values ? "U" : key === null ? "T" : "D" }];
    }),
  );

  const reading = {
    ...{ kind: "events", time: "happened", orderBy: "lsn", keepPrevious, unchangedMarker },
    ...{ deleteWhen: "op = 'D'", truncateWhen: "op = 'T'", drop: ["op"] },
    ...(isShaped && { where: "op <> 'X'", select: "id, upper(city) AS city, note, happened, lsn, op" }),
  };
  const { untracked } = shape;
  const inTime = events.toSorted((a, b) => a.time - b.time);
  const loads = roll.batches(inTime, 4).map((inputs) => {
    const own = inputs.map((event) => records.get(event));
    const noise = isShaped ? own.slice(0, 5).map((record) => ({ ...record, city: "noise", op: "X" })) : [];
    const isParquet = keepPrevious !== "absent" && roll.chance(50);
    const parquet = isParquet ? { ...PARQUET, lsn: shape.orderType.replace("INT", "BIGINT") } : undefined;
    return { inputs, records: roll.shuffled([...own, ...noise]), parquet, options: { ...reading, untracked } };
  });

  if (!isShaped && roll.chance(50)) {
    const rows = times(KEYS + 2, (key) => ({ key, values: { city: roll.pick(["A", "C"]), note: "z" } }));
    const snapshot = { time: timeOf(roll.below(TICKS / 2)), order: 0, rows: rows.filter(() => roll.chance(70)) };
    loads.unshift({
      inputs: [snapshot],
      records: snapshot.rows.map(({ key, values }) => ({ id: key, ...values })),
      options: { kind: "snapshot", at: `${isoText(snapshot.time)}Z`, untracked },
    });
  }
  return { loads, checkOptions: reading, historyOf: (inputs) => historyOfEvents(shape, inputs, untracked) };
}
