import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";
import { expect, onTestFinished, test } from "vitest";
import { quoteName } from "../../src/engine/sql.ts";
import { alter, copyInit, join as joinTable } from "../../src/index.ts";
import { newLake } from "../support/lake.ts";

const MARKUP = "</script><img src=x onerror=alert(1)><!--";
const TABLE = "<i>&amp;";

async function launch() {
  const executablePath = process.env.PATH.split(delimiter)
    .flatMap((folder) => ["chromium", "google-chrome"].map((name) => join(folder, name)))
    .find((path) => existsSync(path));
  if (!executablePath) throw new Error("This test needs a browser. Run `apt-get install chromium`.");
  const quiet = ["background-networking", "component-update", "sync", "quic", "gpu"].map((what) => `--disable-${what}`);
  const browser = await chromium.launch({ executablePath, args: [...quiet, "--no-first-run"] });
  onTestFinished(() => browser.close());
  return browser;
}

test("the page draws its charts from a file, asks for nothing, keeps text as text and fits a phone", async () => {
  const lake = await newLake();
  for (const month of [1, 2, 3]) {
    const from = await lake.parquet(
      `<b>in</script>/${month}.parquet`,
      `SELECT id, ${month} AS ${quoteName(MARKUP)}, if(id < 5, ${month}, 0) AS city FROM range(10) AS keys(id)`,
    );
    const load = month === 1 ? copyInit : joinTable;
    await load({ config: lake.config, table: TABLE, from, kind: "snapshot", at: `2024-0${month}-01` });
  }
  await alter({ config: lake.config, table: TABLE, set: { "<u>owner": MARKUP } });
  expect(await lake.cli("describe", TABLE, "--html", "page.html")).toMatchObject({ code: 0 });

  const page = await (await launch()).newPage({ offline: true });
  const [requests, complaints] = [[], []];
  page.on("request", (request) => requests.push(request.url()));
  page.on("console", (message) => complaints.push(message.text()));
  page.on("pageerror", (error) => complaints.push(error.message));
  const url = pathToFileURL(join(lake.dir, "page.html")).href;
  await page.goto(url, { waitUntil: "networkidle" });

  const drawn = await page.evaluate(() =>
    [...document.querySelectorAll("canvas")].map((canvas) => {
      const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
      const { labels, datasets } = Chart.getChart(canvas).data;
      const hasBar = data.some((red, at) => at % 4 === 0 && red === 0x2f && data[at + 2] === 0xd0);
      return { id: canvas.id, hasBar, labels, values: datasets[0].data };
    }),
  );
  expect(drawn).toMatchObject([
    { id: "loads", hasBar: true, values: [10, 10, 10] },
    { id: "months", hasBar: true, labels: ["2024-01", "2024-02", "2024-03"], values: [10, 10, 10] },
    { id: "changes", hasBar: true, labels: [MARKUP, "city"], values: [100, 50] },
    { id: "sizes", hasBar: true },
  ]);

  expect([await page.title(), await page.textContent("h1")]).toEqual([`default.${TABLE}`, `default.${TABLE}`]);
  expect(await page.locator("#columns td").allTextContents()).toContain(MARKUP);
  expect(await page.locator("dt:text-is('<u>owner') + dd").textContent()).toBe(MARKUP);
  await page.click("#loads-figure summary");
  expect(await page.innerText("#loads-figure table")).toContain("/<b>in</script>/3.parquet");
  expect([await page.locator("img, i, u").count(), await page.locator("script").count()]).toEqual([0, 3]);
  await page.hover("#loads");
  await page.waitForFunction(() => Chart.getChart("loads").tooltip.footer?.[0]?.endsWith("/2.parquet"));

  await page.setViewportSize({ width: 340, height: 700 });
  await page.waitForFunction(() => document.documentElement.scrollWidth <= innerWidth);
  expect([requests, complaints]).toEqual([[url], []]);

  // The policy would stop a request, should the page ever come to make one.
  const blocked = await page.evaluate(
    () =>
      new Promise((resolve) => {
        document.addEventListener("securitypolicyviolation", (event) => resolve(event.effectiveDirective));
        fetch("data:,").then(
          () => resolve("allowed"),
          () => {},
        );
      }),
  );
  expect(blocked).toBe("connect-src");
});
