import { expect, test } from "vitest";
import { fingerprintOf, isLoaded } from "../../src/loader/request.ts";

function request(name, size, options) {
  const location = `file:///tmp/pinned/${name}`;
  const files = [{ location, size, version: "1700000000000000000" }];
  return { options, listing: { location, files } };
}

function recognised(recorded, asked, state = {}) {
  const fingerprint = fingerprintOf(asked.listing, asked.options);
  return isLoaded({ ...asked, fingerprint }, { version: 1, inputs: [recorded], ...state });
}

// The release that wrote format 2 recorded these.
test.each([
  ["aHJKsccUtVqU", request("v.csv", 53, {})],
  [
    "DxKIYpYyR9Pu",
    request("v.csv", 53, { deleteWhen: "v = 'x'", allowReopen: true, types: { id: "int" }, delimiter: "," }),
  ],
  [
    "e9SA-xZf2AZr",
    request("e.csv", 36, {
      kind: "snapshot",
      at: "2024-01-02",
      untracked: ["seen", "V"],
      keepMissing: true,
      drop: ["LSN", "at"],
    }),
  ],
  ["HtKnaUEJpr0j", request("e.csv", 36, { kind: "events", time: "AT", orderBy: "LSN", resetState: true })],
  ["eUdoAWyJfiJ6", request("e.csv", 36, { kind: "snapshot", untracked: [] })],
])("the recorded fingerprint %s matches its input", (recorded, asked) => {
  expect(recognised(recorded, asked)).toBe(true);
  expect(recognised(recorded, { ...asked, options: { ...asked.options, deleteWhen: "true" } })).toBe(false);
});

test("clearing the untracked columns is an option of its own", () => {
  const clearing = request("e.csv", 36, { kind: "snapshot", untracked: [] });
  expect(recognised("eUdoAWyJfiJ6", clearing, { untracked: [5] })).toBe(false);
});
