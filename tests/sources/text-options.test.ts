import { expect, test } from "vitest";
import { failure } from "../support/failure.ts";
import { reading } from "./support.ts";

const columns = ["id", "name", "n"];

test("--columns names text with no header, and a header is never taken for a row", () =>
  reading(async (read) => {
    const lines = "1;Ann, B;5\n2; Bob;\n";
    const rows = [
      ["1", "Ann, B", "5"],
      ["2", " Bob", null],
    ];
    expect(await read({ a: lines, "b.csv": "" }, { columns })).toMatchObject({ rows, lines: [1, 2] });
    expect(await read(`ID;name;n\n${lines}`, { columns })).toMatchObject({ rows, lines: [2, 3] });
    expect((await read("id, name, n\n1, Ann, 5\n", { columns })).rows).toEqual([["1", "Ann", "5"]]);
    const renamed = await read(`a;b;c\n${lines}`, { columns, headerRow: 1 });
    expect(renamed).toMatchObject({ rows, types: { id: "long", name: "string", n: "long" } });
    for (const [text, message] of [
      [`name;id;n\n${lines}`, /line 1, is a header, and differs from --columns/],
      [`Report;;\nid;name;n\n${lines}`, /line 2, is a header. Add --header-row 2/],
      [`${lines}3;Cy\n`, /line 3, has 2 cells, and its columns are 3: id, name, n/],
    ]) {
      await expect(read(text, { columns })).rejects.toSatisfy(failure("refused", message));
    }
    await expect(read(lines, { columns: ["a", "A"] })).rejects.toSatisfy(failure("usage", /"A" twice/));
  }));

test("a first line that looks like data is named, and a header of years is not", () =>
  reading(async (read) => {
    expect((await read("1,Ann\n2,Bob\n")).notices).toMatch(/line 1, looks like data.*--columns/);
    expect((await read("A1,ann@example.com\nB2,\\N\n")).notices).toMatch(/looks like data/);
    expect((await read("region,2023\nn,5\n", { key: ["region"] })).notices).not.toContain("--columns");
  }));

test("--null is NULL outside quotes, and --escape works inside them", () =>
  reading(async (read) => {
    const text = String.raw`1,\N,\N
2,"\N",
3,,7
4,"a \"b\", ""c"" \\",8
5,c:\\d,9`;
    const { rows, types } = await read(text, { columns, null: "\\N", escape: "\\" });
    expect(types.n).toBe("long");
    expect(rows.map(([, name]) => name)).toEqual([null, "\\N", "", 'a "b", "c" \\', "c:\\\\d"]);
    await expect(read('id,name\n1,"a \\"b\\""\n')).rejects.toSatisfy(failure("refused", /line 2.*--escape '\\'/));
  }));
