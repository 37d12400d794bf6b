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

export function adsModel({ events, creatives }, column) {
  const inOrder = creatives.toSorted((a, b) => a.updated_at.localeCompare(b.updated_at) || a.revision - b.revision);
  const categoryOf = new Map(inOrder.map((row) => [`${row.campaign_id}/${row.creative_id}`, row.category]));
  const groups = new Map();
  for (const event of events) {
    const key = `${event[column]} # ${event.event_time.slice(0, 10)}`;
    const group = groups.get(key) ?? { count: 0, sum: 0n, squares: 0n, campaigns: new Set(), categories: new Set() };
    groups.set(key, group);
    const cost = unscaled(event.cost, 6);
    const category = categoryOf.get(`${event.campaign_id}/${event.creative_id}`);
    group.count++;
    group.sum += cost;
    group.squares += cost * cost;
    group.campaigns.add(event.campaign_id);
    if (category !== undefined) group.categories.add(category);
  }
  const measures = ({ count, sum, squares, campaigns, categories }) =>
    [count, decimalText(sum, 6), decimalText(squares, 12), campaigns.size, categories.size].join(" ");
  return [...groups].map(([key, group]) => key.replace("#", measures(group))).sort();
}

export const AD_MARTS = { ads_by_user: "user_id", ads_by_host: "host", ads_by_ip: "ip" };
