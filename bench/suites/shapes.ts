import { type Bench, once } from "../bench.ts";
import { COMMANDS, type Command, Lake, MODES, scd2Contenders } from "../contenders/scd2.ts";
import { generated, type Variation, varied } from "../data/dataset.ts";
import { OPEN_END } from "../data/digest.ts";
import { type Contender, race } from "../race.ts";
import { peakFigure, type Row, ratioFigure } from "../report/summary.ts";
import { MEMORY_TARGET_BYTES, secondsOf, timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

interface Shape extends Variation {
  readonly label: string;
  readonly commands: readonly Command[];
  /** The shape that it differs from in one respect. */
  readonly against?: string;
  /** How much longer than that shape it should take. */
  readonly atMost?: number;
  readonly rowsDivisor?: number;
  /** With a key, the table has the default layout. */
  readonly key?: readonly string[];
}

const FILLER_COLUMNS = 92;
const FILLERS = [
  (chance: string) => `(${chance} % 1000)::INTEGER`,
  (chance: string) => `((${chance} % 1000000)::INTEGER * 0.01)::DECIMAL(18, 2)`,
  (chance: string) => `'code-' || ${chance} % 50`,
  (chance: string) => `DATE '2000-01-01' + (${chance} % 9000)::INTEGER`,
];

function widened(view: string): string {
  const fillers = Array.from(
    { length: FILLER_COLUMNS },
    (_, index) => `${FILLERS[index % FILLERS.length]?.(`hash(hash(id) + ${index})`)} AS extra_${index}`,
  );
  return `SELECT * REPLACE (md5(id::VARCHAR) AS id), ${fillers.join(", ")} FROM ${view}`;
}

/** Moves the stored starts into one month. The increment's open rows start later, and stay where they are. */
const IN_ONE_MONTH = "DATE '2023-12-01' + (id % 31)::INTEGER";

/** Each key also has a closed version, which ends the day before its open one starts. */
const WITH_HISTORY = `
  FROM init UNION ALL
  SELECT * REPLACE (eff_from_dt - 365 AS eff_from_dt, eff_from_dt - 1 AS eff_to_dt) FROM init`;

/** For one key in a hundred, the change happened on any day since its open version began. */
const BACKDATED = `
  SELECT incr.* REPLACE (
    if(eff_to_dt = ${OPEN_END}, coalesce(last_day + 1, eff_from_dt), eff_from_dt) AS eff_from_dt,
    if(eff_to_dt = ${OPEN_END}, eff_to_dt, coalesce(last_day, eff_to_dt)) AS eff_to_dt)
  FROM incr LEFT JOIN (
    SELECT id, eff_from_dt + (hash(-id) % (eff_to_dt - eff_from_dt + 1))::INTEGER AS last_day
    FROM incr WHERE eff_to_dt < ${OPEN_END} AND hash(id) % 80 = 0
  ) USING (id)`;

const SHAPES: readonly Shape[] = [
  { name: "usual", label: "Usual", commands: COMMANDS },
  {
    name: "small",
    label: "0.1% increment",
    commands: MODES,
    against: "usual",
    incr: "FROM incr WHERE hash(id) % 100 = 0",
  },
  { name: "history", label: "With closed history", commands: MODES, against: "usual", init: WITH_HISTORY },
  {
    name: "backdated",
    label: "With closed history, 1% backdated",
    commands: MODES,
    against: "history",
    atMost: 1.3,
    init: WITH_HISTORY,
    incr: BACKDATED,
  },
  { name: "named", label: "Default layout", commands: MODES, init: WITH_HISTORY, key: ["id"] },
  {
    name: "named-backdated",
    label: "Default layout, 1% backdated",
    commands: MODES,
    against: "named",
    atMost: 1.3,
    init: WITH_HISTORY,
    incr: BACKDATED,
    key: ["id"],
  },
  {
    name: "wide",
    label: "100 columns, text key",
    commands: COMMANDS,
    rowsDivisor: 10,
    init: widened("init"),
    incr: widened("incr"),
  },
  {
    name: "one-month",
    label: "All open rows in one month",
    commands: COMMANDS,
    against: "usual",
    init: `SELECT * REPLACE (${IN_ONE_MONTH} AS eff_from_dt) FROM init`,
    incr: `SELECT * REPLACE (if(eff_to_dt = ${OPEN_END}, eff_from_dt, ${IN_ONE_MONTH}) AS eff_from_dt) FROM incr`,
  },
  {
    name: "shuffled",
    label: "Sources in shuffled key order",
    commands: COMMANDS,
    against: "usual",
    init: "FROM init ORDER BY hash(id)",
    incr: "FROM incr ORDER BY hash(id, eff_from_dt)",
  },
];

export const shapes: Suite = {
  name: "shapes",

  run: (bench) =>
    race(
      bench,
      SHAPES.flatMap((shape) => contendersOf(bench, shape)),
    ),

  describe(result) {
    const labelOf = (name: string): string => {
      const [shape, command] = name.split("/");
      return `${SHAPES.find((each) => each.name === shape)?.label}: ${command}`;
    };
    const rows = SHAPES.flatMap(({ name, label, against, atMost }): Row[] => {
      const measured = Object.keys(result.measurements).filter((each) => each.startsWith(`${name}/`));
      if (measured.length === 0) return [];
      const reference = SHAPES.find((each) => each.name === against)?.label.toLowerCase();
      const ratios = MODES.map((mode) =>
        ratioFigure(
          `"${reference}" in ${mode}`,
          secondsOf(result, `${name}/${mode}`) / secondsOf(result, `${against}/${mode}`),
          { atMost },
        ),
      );
      const contenders = COMMANDS.map((command) => `${name}/${command}`);
      return [{ label, contenders, figures: [...ratios, peakFigure(result, measured, MEMORY_TARGET_BYTES)] }];
    });
    return { rows, details: [timesTable(result, labelOf)] };
  },
};

function contendersOf(bench: Bench, { name, init, incr, commands, rowsDivisor = 1, key }: Shape): Contender[] {
  const rows = Math.ceil(bench.rows / rowsDivisor);
  const lake = once(async () =>
    Lake.open(bench, await (init || incr ? varied(bench, rows, { name, init, incr }) : generated(bench, rows)), {
      key,
    }),
  );
  return scd2Contenders(lake, rows, commands, `${name}/`);
}
