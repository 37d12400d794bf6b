// A table with a column for each transform of each type, and rows that hold the awkward values.
const VALUES = {
  whole: ["INTEGER", "-1", "2147483647", "-2147483640", "0"],
  big: ["BIGINT", "-9223372036854775800", "9223372036854775807", "-34", "0"],
  price: ["DECIMAL(9, 2)", "-1.28", "1.28", "-1.29", "0"],
  wide: ["DECIMAL(38, 10)", `'-${"9".repeat(27)}.5'`, `'${"9".repeat(28)}.5'`, "-0.0000000001", "0"],
  words: ["VARCHAR", "'Ёж 🦔 и ещё'", "'🦔🦔🦔🦔🦔🦔'", "'a/b=c'", "''"],
  bytes: ["BLOB", "unhex('ff00fe')", "unhex('80818283848586')", "unhex('00')", "''"],
  born: ["DATE", "'1500-02-28'", "'5999-12-31'", "'1969-12-31'", "'1970-01-01'"],
  clock: ["TIMESTAMP", "'1969-12-31 23:59:59.999999'", "'9999-12-31 23:59:59'", "'1500-01-01'", "'1970-01-01'"],
  instant: ["TIMESTAMPTZ", "'1900-01-01 03:00:00+03'", "'5999-12-31 00:00:00.5+00'", "'2024-01-01'", "'1970-01-01'"],
  guid: ["UUID", ...["00", "7f", "80", "ff"].map((first) => `'${first}112233-4455-6677-8899-aabbccddeeff'`)],
  opens: ["TIME", "'00:00:00'", "'23:59:59.25'", "'12:00:00'", "'00:00:00.000001'"],
  single: ["FLOAT", "'-0.0'", "0", "'NaN'", "1.5"],
  twice: ["DOUBLE", "'-0.0'", "0", "'-Infinity'", "0.1"],
};

/** Five keys, the last with NULLs. `select(shift)` gives each key the values of a later one. */
export function everyPartition(...without) {
  const columns = Object.entries(VALUES)
    .filter(([name]) => !without.includes(name))
    .flatMap(([name, [type, ...values]]) =>
      [
        [name, name],
        !/FLOAT|DOUBLE/.test(type) && [`${name}_b`, `bucket(1000, ${name}_b)`],
        /INT|DECIMAL|VARCHAR|BLOB/.test(type) && [`${name}_t`, `truncate(${name}_t, 5)`],
      ]
        .filter(Boolean)
        .map(([column, term]) => ({ column, term, type, values })),
    );
  const select = (shift = 0) => {
    const list = columns.map(({ column, type, values }) => {
      const cases = values.map((value, index) => `WHEN ${index} THEN CAST(${value} AS ${type})`);
      return `CASE (id + ${shift}) % 5 ${cases.join(" ")} END AS ${column}`;
    });
    return `SELECT id, ${list}, DATE '2024-01-01' AS eff_from_dt, DATE '5999-12-31' AS eff_to_dt FROM range(5) AS t(id)`;
  };
  return { partitioning: columns.map(({ term }) => term).join(), select };
}
