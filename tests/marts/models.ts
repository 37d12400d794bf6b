// What the examples must give, computed with maps and big integers. Rows come and go as text.

function unscaled(text, scale) {
  const [whole, fraction = ""] = text.split(".");
  return BigInt(whole + fraction.padEnd(scale, "0"));
}

function decimalText(value, scale) {
  const digits = String(value).padStart(scale + 1, "0");
  return `${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

export function cardsModel({ txn, links }, monthEnds) {
  const current = links.filter((link) => link.external_system === "WAY4" && link.row_actual_to === "9999-12-31");
  const epkOf = new Map(current.map((link) => [link.external_system_client_id, link.epk_id]));
  const sums = new Map();
  const rows = { facts: 0, unmatched: 0 };
  for (const { evt_tim, client_w4_id, mcc_code, local_amt } of txn) {
    const monthEnd = monthEnds.find((day) => day.slice(0, 7) === evt_tim.slice(0, 7));
    if (!monthEnd) continue;
    rows.facts++;
    if (!epkOf.has(client_w4_id)) {
      rows.unmatched++;
      continue;
    }
    const key = `${epkOf.get(client_w4_id)} ${mcc_code} # ${monthEnd}`;
    sums.set(key, (sums.get(key) ?? 0n) + unscaled(local_amt, 10));
  }
  const lines = [...sums].map(([key, sum]) => key.replace("#", decimalText(sum, 10))).sort();
  return { lines, rows: { ...rows, written: lines.length } };
}

function moments(values) {
  const sum = (power) => (values.length > 0 ? values.reduce((total, value) => total + value ** power, 0) : "null");
  return [sum(1), values.length, sum(2)];
}

/** A line of an ad mart with its two sums of floats rounded, since their last digits depend on the order. */
export function roundingFloats(line) {
  const rounded = (text, index) => ([7, 9].includes(index) && text !== "null" ? Math.round(text * 705_600) : text);
  return line.split(" ").map(rounded).join(" ");
}

/** The rows of the example's periods.sql. */
export function periodsModel({ events }) {
  return ["user_id", "host"]
    .flatMap((column) => {
      const active = new Set(events.map((event) => `${event[column]} ${event.event_time.slice(0, 10)}`));
      const isActive = (owner, day, after) =>
        active.has(`${owner} ${new Date(Date.parse(day) + after * 86_400_000).toISOString().slice(0, 10)}`);
      const periods = new Map();
      return [...active].sort().map((entry) => {
        const [owner, day] = entry.split(" ");
        let [before, after] = [0, 0];
        while (isActive(owner, day, -before - 1)) before++;
        while (isActive(owner, day, after + 1)) after++;
        if (before === 0) periods.set(owner, (periods.get(owner) ?? 0) + 1);
        const [id, length] = [periods.get(owner), before + 1 + after];
        if (column === "host") return `${day} null ${owner} null null null null ${id}`;
        return `${day} ${owner} null ${id} ${length} ${before === 0} ${before === 0 ? length : null} null`;
      });
    })
    .sort();
}

export function adsModel({ events, creatives }, column) {
  const inOrder = creatives.toSorted((a, b) => a.updated_at.localeCompare(b.updated_at) || a.revision - b.revision);
  const categoryOf = new Map(inOrder.map((row) => [`${row.campaign_id}/${row.creative_id}`, row.category]));
  const groups = new Map();
  for (const event of events) {
    const key = `${event[column]} # ${event.event_time.slice(0, 10)}`;
    const group = groups.get(key) ?? {
      count: 0,
      sum: 0n,
      squares: 0n,
      campaigns: new Set(),
      categories: new Set(),
      visit: [],
      page: [],
      view: [],
    };
    groups.set(key, group);
    const cost = unscaled(event.cost, 6);
    const category = categoryOf.get(`${event.campaign_id}/${event.creative_id}`);
    group.count++;
    group.sum += cost;
    group.squares += cost * cost;
    const [seconds, pages, toView] = [event.visit_seconds, event.pages, event.to_view_ms].map((text) =>
      Number(text ?? Number.NaN),
    );
    if (seconds >= 0) group.visit.push(seconds);
    if (seconds >= 0 && pages > 0) group.page.push(seconds / pages);
    if (toView >= 0) group.view.push(toView);
    group.campaigns.add(event.campaign_id);
    if (category !== undefined) group.categories.add(category);
  }
  const measures = ({ count, sum, squares, campaigns, categories, visit, page, view }) =>
    [
      count,
      decimalText(sum, 6),
      decimalText(squares, 12),
      ...[visit, page, view].flatMap(moments),
      campaigns.size,
      categories.size,
    ].join(" ");
  return [...groups]
    .map(([key, group]) => key.replace("#", measures(group)))
    .map(roundingFloats)
    .sort();
}

export const AD_MARTS = { ads_by_user: "user_id", ads_by_host: "host", ads_by_ip: "ip" };
