import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { MissingFileError } from "../../src/storage/storage.ts";
import { failure } from "../support/failure.ts";
import { newBucket } from "../support/services.ts";
import { tempDir } from "../support/temp-dir.ts";
import { listed, namesIn, openForTest } from "./open-for-test.ts";

const implementations = {
  async local() {
    const dir = await tempDir();
    return { ...openForTest(), root: `file://${dir}`, aliases: [dir, `file:${dir}`] };
  },
  async s3() {
    const { bucket, ...settings } = await newBucket();
    return { ...openForTest(settings), root: `s3://${bucket}`, aliases: [`s3a://${bucket}`, `s3n://${bucket}`] };
  },
};

const digits = Buffer.from("0123456789");

describe.each(Object.entries(implementations))("%s storage", (_, open) => {
  test("reads back what was written, under every spelling of the location", async () => {
    const { storage, root, aliases } = await open();
    await storage.write(`${root}/a/b/c.bin`, digits);
    for (const base of [root, ...aliases]) {
      expect(await storage.read(`${base}/a/b/c.bin`)).toEqual(digits);
      expect(await storage.stat(`${base}/a/b/c.bin`)).toMatchObject({ location: `${root}/a/b/c.bin`, size: 10 });
    }
  });

  test.each([
    [0, 1, "0"],
    [3, 4, "3456"],
    [8, 100, "89"],
    [10, 5, ""],
    [50, 5, ""],
    [4, 0, ""],
  ])("reads from offset %i up to %i bytes", async (offset, length, expected) => {
    const { storage, root } = await open();
    await storage.write(`${root}/f`, digits);
    expect(String(await storage.read(`${root}/f`, { offset, length }))).toBe(expected);
  });

  test("keeps an empty file", async () => {
    const { storage, root } = await open();
    const local = join(await tempDir(), "empty");
    await storage.write(`${root}/written`, new Uint8Array());
    await storage.download(`${root}/written`, local);
    await storage.moveIn(local, `${root}/moved`);
    expect((await listed(storage, root)).map((file) => file.size)).toEqual([0, 0]);
    expect(await storage.read(`${root}/moved`, { offset: 0, length: 8 })).toHaveLength(0);
  });

  test("changes a file's version with its content, the same in stat and list", async () => {
    const { storage, root } = await open();
    await storage.write(`${root}/f`, Buffer.from("one"));
    const before = await storage.stat(`${root}/f`);
    await new Promise((resolve) => setTimeout(resolve, 20));
    await storage.write(`${root}/f`, Buffer.from("two"));
    const after = await storage.stat(`${root}/f`);
    expect(after?.version).not.toBe(before?.version);
    expect(await listed(storage, root)).toMatchObject([{ version: after?.version }]);
    expect(Math.abs(Date.now() - Number(after?.modifiedMs))).toBeLessThan(15 * 60_000);
  });

  test("tells a missing file, and a folder, from a file", async () => {
    const { storage, root } = await open();
    const local = join(await tempDir(), "copy");
    await storage.write(`${root}/folder/f`, digits);
    for (const location of [`${root}/nothing`, `${root}/folder`, `${root}/folder/f/below`]) {
      expect(await storage.stat(location)).toBeUndefined();
      await expect(storage.read(location)).rejects.toBeInstanceOf(MissingFileError);
      await expect(storage.download(location, local)).rejects.toBeInstanceOf(MissingFileError);
    }
    expect(await storage.stat(root)).toBeUndefined();
    expect(existsSync(local)).toBe(false);
  });

  test("lists a folder at any depth, without its namesakes", async () => {
    const { storage, root } = await open();
    for (const name of ["incr1/a", "incr1/x=1/b", "incr10/c"]) await storage.write(`${root}/${name}`, digits);
    expect(await namesIn(storage, `${root}/incr1`)).toEqual(["a", "x=1/b"]);
    expect(await listed(storage, `${root}/incr1/`)).toHaveLength(2);
    expect(await listed(storage, `${root}/incr`)).toEqual([]);
    expect(await listed(storage, `${root}/incr1/a`)).toEqual([]);
  });

  test("keeps awkward names exactly", async () => {
    const { storage, root } = await open();
    const names = ["a b", `it's "x"`, "x[1]{2}*", "100%", "a%20b", "a+b", "клиенты/март", "a&b<c>=d", "q?x#y", "007"];
    for (const name of names) await storage.write(`${root}/д +%/${name}`, Buffer.from(name));
    expect(await namesIn(storage, `${root}/д +%`)).toEqual(names.toSorted());
    for (const name of names) expect(String(await storage.read(`${root}/д +%/${name}`))).toBe(name);
    await storage.remove(names.map((name) => `${root}/д +%/${name}`));
    expect(await listed(storage, root)).toEqual([]);
  });

  test("moves a file of several upload parts in, and downloads it", async () => {
    const { storage, root } = await open();
    const local = join(await tempDir(), "big");
    const bytes = randomBytes((17 << 20) + 3);
    await writeFile(local, bytes);
    await storage.moveIn(local, `${root}/data/big`);
    expect(existsSync(local)).toBe(false);
    await storage.download(`${root}/data/big`, local);
    expect(bytes.equals(await readFile(local))).toBe(true);
    expect(storage.traffic()).toMatchObject({ bytesRead: bytes.length, bytesWritten: bytes.length });
  });

  test("after a stop, only removes, and takes missing files lightly", async () => {
    const { storage, root, stop } = await open();
    await storage.write(`${root}/f`, digits);
    stop.abort();
    await expect(storage.read(`${root}/f`)).rejects.toSatisfy(failure("service", /stopped/));
    await expect(storage.write(`${root}/g`, digits)).rejects.toSatisfy(failure("service", /stopped/));
    const { requests } = storage.traffic();
    await storage.remove([`${root}/f`, `${root}/nothing`]);
    expect(storage.traffic().requests).toBe(requests + 2);
  });
});
