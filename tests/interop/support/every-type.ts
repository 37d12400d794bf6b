// Every column type that scd2 writes: the value in DuckDB's SQL, and as `show` prints it, for a low and a high row.
type Sample = readonly [sql: string, shown: unknown];

const COLUMNS: Record<string, readonly [type: string, low: Sample, high: Sample]> = {
  flag: ["BOOLEAN", ["false", false], ["true", true]],
  tiny: ["TINYINT", ["-128", -128], ["127", 127]],
  small: ["USMALLINT", ["0", 0], ["65535", 65535]],
  whole: ["INTEGER", ["-2147483648", -2147483648], ["2147483647", 2147483647]],
  unsigned: ["UINTEGER", ["0", 0], ["4294967295", 4294967295]],
  big: ["BIGINT", ["-9223372036854775808", -(2n ** 63n)], ["9223372036854775807", 2n ** 63n - 1n]],
  huge: ["UBIGINT", ["0", "0"], ["18446744073709551615", "18446744073709551615"]],
  single: ["FLOAT", ["-1.5", -1.5], ["'NaN'", "NaN"]],
  twice: ["DOUBLE", ["'-Infinity'", "-Infinity"], ["0.1", 0.1]],
  dec4: ["DECIMAL(4, 2)", ["-1.28", "-1.28"], ["99.99", "99.99"]],
  dec9: ["DECIMAL(9, 2)", ["-9999999.99", "-9999999.99"], ["1.28", "1.28"]],
  dec18: ["DECIMAL(18, 4)", ["-99999999999999.9999", "-99999999999999.9999"], ["0.0001", "0.0001"]],
  dec20: ["DECIMAL(20, 2)", ["-0.01", "-0.01"], ["999999999999999999.99", "999999999999999999.99"]],
  dec38: [
    "DECIMAL(38, 10)",
    [`'-${"9".repeat(28)}.${"9".repeat(10)}'`, `-${"9".repeat(28)}.${"9".repeat(10)}`],
    ["12.5", "12.5000000000"],
  ],
  born: ["DATE", ["'1500-02-28'", "1500-02-28"], ["'9999-12-31'", "9999-12-31"]],
  clock: [
    "TIMESTAMP",
    ["'1969-12-31 23:59:59.999999'", "1969-12-31T23:59:59.999999"],
    ["'9999-12-31 23:59:59'", "9999-12-31T23:59:59"],
  ],
  instant: [
    "TIMESTAMPTZ",
    ["'1900-01-01 03:00:00+03'", "1900-01-01T00:00:00+00:00"],
    ["'5999-12-31 00:00:00.5+00'", "5999-12-31T00:00:00.5+00:00"],
  ],
  words: ["VARCHAR", ["''", ""], ["'Ёж 🦔 with more than sixteen letters'", "Ёж 🦔 with more than sixteen letters"]],
  guid: [
    "UUID",
    ["'00112233-4455-6677-8899-aabbccddeeff'", "00112233-4455-6677-8899-aabbccddeeff"],
    ["'ffeeddcc-bbaa-9988-7766-554433221100'", "ffeeddcc-bbaa-9988-7766-554433221100"],
  ],
  bytes: ["BLOB", ["''", ""], ["unhex('ff00fe')", "ff00fe"]],
  address: [
    "STRUCT(city VARCHAR, geo STRUCT(lat DECIMAL(20, 6), since DATE))",
    ["{city: NULL, geo: NULL}", { city: null, geo: null }],
    [
      "{city: 'Oslo', geo: {lat: 59.91, since: '2020-02-29'}}",
      { city: "Oslo", geo: { lat: "59.910000", since: "2020-02-29" } },
    ],
  ],
  tags: ["VARCHAR[]", ["[]", []], ["['a', NULL]", ["a", null]]],
  phones: [
    "STRUCT(kind VARCHAR, digits INTEGER[])[]",
    ["[{kind: NULL, digits: []}]", [{ kind: null, digits: [] }]],
    ["[{kind: 'home', digits: [1, 2]}]", [{ kind: "home", digits: [1, 2] }]],
  ],
  limits: ["MAP(VARCHAR, BIGINT)", ["MAP {}", {}], ["MAP {'day': 5, 'week': NULL}", { day: 5, week: null }]],
};

const TIME: typeof COLUMNS = { opens: ["TIME", ["'00:00:00'", "00:00:00"], ["'23:59:59.25'", "23:59:59.25"]] };

/** Many rows of few values, so that the files use dictionaries as real ones do. */
const COPIES = 100;

export function everyType({ time }: { time: boolean }) {
  const columns = Object.entries({ ...COLUMNS, ...(time && TIME) });
  const select = (ids: string, from: string, to: string) => {
    const values = columns.map(
      ([name, [type, [low], [high]]]) =>
        `CASE id % 3 WHEN 0 THEN CAST(${low} AS ${type}) WHEN 1 THEN CAST(${high} AS ${type}) END AS ${name}`,
    );
    return `SELECT id, ${values.join(", ")}, DATE '${from}' AS eff_from_dt, DATE '${to}' AS eff_to_dt
      FROM range(${ids}) AS ids(id)`;
  };
  const row = (id: number, from: string, to: string) => ({
    id,
    ...Object.fromEntries(columns.map(([name, [, low, high]]) => [name, [low[1], high[1], null][id % 3]])),
    eff_from_dt: from,
    eff_to_dt: to,
  });
  const ids = Array.from({ length: 3 * COPIES }, (_, id) => id);
  return {
    initial: select(`${ids.length}`, "2024-01-01", "5999-12-31"),
    increment: `${select("3", "2024-01-01", "2024-02-29")} UNION ALL ${select("3", "2024-03-01", "5999-12-31")}`,
    expected: ids.flatMap((id) =>
      id < 3
        ? [row(id, "2024-01-01", "2024-02-29"), row(id, "2024-03-01", "5999-12-31")]
        : [row(id, "2024-01-01", "5999-12-31")],
    ),
  };
}
