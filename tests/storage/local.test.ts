import { existsSync } from "node:fs";
import { mkdir, readdir, symlink, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { expect, test } from "vitest";
import { fileError } from "../../src/file-error.ts";
import { joinLocation, localPathOf, toLocation } from "../../src/location.ts";
import { failure } from "../support/failure.ts";
import { tempDir } from "../support/temp-dir.ts";
import { listed, openForTest } from "./open-for-test.ts";

test.each([
  ["data/x/", "file:///base/data/x"],
  ["../x y%20", "file:///x y%20"],
  ["~/x", `file://${homedir()}/x`],
  ["file:/a/b", "file:///a/b"],
  ["file://localhost/a//b/", "file:///a/b"],
  ["s3a://bucket/a b/", "s3://bucket/a b"],
  ["S3://bucket", "s3://bucket"],
])("the location %s is %s", (text, location) => {
  expect(toLocation(text, "/base")).toBe(location);
});

test("joins locations and finds their local paths", () => {
  expect(localPathOf(joinLocation("file:///", "a", "b%20"))).toBe("/a/b%20");
  expect(localPathOf("s3://bucket/a")).toBeUndefined();
});

test.each(["hdfs://node/x", "file://host/x", "s3:///x", "", "s3://key:hunter2@bucket/x", "ftp://u:hunter2@host/x"])(
  "refuses the location %j",
  (text) => {
    expect(() => toLocation(text, "/base")).toThrow(
      expect.objectContaining({ kind: "usage", message: expect.not.stringContaining("hunter2") }),
    );
  },
);

test("follows links, but reads no folder twice and never climbs out", async () => {
  const dir = await tempDir();
  for (const folder of ["source/real", "outside", "sibling"]) {
    await mkdir(join(dir, folder), { recursive: true });
    await writeFile(join(dir, folder, "f"), "x");
  }
  const links = { alias: "real", loop: ".", up: "..", out: "../outside", file: "../sibling/f", ".#lock": "nowhere" };
  for (const [name, target] of Object.entries(links)) await symlink(target, join(dir, "source", name));
  await symlink("source", join(dir, "entry"));

  const files = await listed(openForTest().storage, join(dir, "entry"));
  expect(files.map((file) => [file.location.split("/entry/")[1], file.linked])).toEqual([
    ["file", true],
    ["out/f", true],
    ["real/f", undefined],
  ]);
});

test("refuses a dangling link, which may stand for rows", async () => {
  const dir = await tempDir();
  await symlink("unmounted", join(dir, "part-1"));
  await expect(listed(openForTest().storage, dir)).rejects.toSatisfy(failure("usage", /part-1 points at nothing/));
});

// Only Linux has a second file system that any user can write to.
test.runIf(process.platform === "linux")("moves a file in from another file system", async () => {
  const { storage } = openForTest();
  const [from, dir] = [join(await tempDir("/dev/shm"), "f"), await tempDir("/tmp")];
  await writeFile(from, "rows");
  await storage.moveIn(from, `${dir}/f`);
  expect(String(await storage.read(`${dir}/f`))).toBe("rows");
  expect([existsSync(from), await readdir(dir)]).toEqual([false, ["f"]]);
});

test("a failed write names the path and leaves no temporary file", async () => {
  const { storage } = openForTest();
  const dir = await tempDir();
  await storage.write(`${dir}/folder/f`, Buffer.from("x"));
  await expect(storage.write(`${dir}/folder`, Buffer.from("x"))).rejects.toSatisfy(failure("usage", /is a folder/));
  await expect(storage.write(`${dir}/folder/f/g`, Buffer.from("x"))).rejects.toSatisfy(
    failure("usage", /not a folder/),
  );
  expect(await readdir(dir)).toEqual(["folder"]);
});

test.each([
  ["ENOSPC", "service", /^Cannot write \/x: the disk is full/],
  ["EIO", "service", /Check the disk/],
  ["EACCES", "usage", /permission is denied/],
])("%s is a %s error", (code, kind, message) => {
  expect(fileError(Object.assign(new Error(code), { code }), "write", "/x")).toSatisfy(failure(kind, message));
});
