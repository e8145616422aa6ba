// Requests that the receiver refused, grouped by source and cause, each with its remedy.

import { change, current } from "./address.js";
import { ask } from "./api.js";
import { badge, counted, el, empty, fill, load, prose, table, testBadge, time } from "./dom.js";

const PERIODS = { "15m": "Last 15 minutes", "1h": "Last hour", "6h": "Last 6 hours", "1d": "Last day", "7d": "Last week" };
const ABOUT_TESTS = "These are marked as tests. `hookgate doctor` sends a forgery on purpose, to see that it is refused.";

export function refused(main, leaving) {
  const options = Object.entries(PERIODS).map(([value, text]) => el("option", { value }, text));
  const period = el("select", { ariaLabel: "Period", onchange: () => change({ since: period.value }) }, options);
  const about = el("div.about.faint", "Requests that hookgate turned away. For those that your app refused, see ", el("a", { href: "/?state=retrying" }, "what is being retried"), ".");
  const list = el("div.cards");
  fill(main, el("div.heading", el("h2", "Refused"), period, el("button", { onclick: update }, "Refresh")), about, list);
  let reading;

  function update() {
    reading?.abort();
    reading = new AbortController();
    const signal = AbortSignal.any([leaving, reading.signal]);
    period.value = Object.hasOwn(PERIODS, current().since) ? current().since : "1h";
    load(list, signal, "Searching the log…", async () => {
      const { groups, is_whole } = await ask("refused", { query: { since: period.value }, signal });
      return [
        !is_whole && el("p.faint", prose("The log is too long to search in full, so these are only some. `hookgate tail` shows all.")),
        groups.map(group),
        !groups.length && is_whole && el("div.card", empty("Nothing was refused", "Choose a longer period to look further back.")),
      ];
    });
  }
  update();
  return update;
}

function group({ count, remedy, tenants, latest }) {
  const [{ status, outcome, source, at, test }] = latest;
  const detail = (line) => [line.tenant && `Tenant ${line.tenant}`, line.detail, line.asked_for && `Asked for ${line.asked_for}`, ...(line.faults ?? [])].filter(Boolean).join("; ");
  const rows = latest.map((line) => [time(line.at), line.address ?? "—", detail(line) || "—"]);
  return el(
    "article.card",
    el("div.heading", el("h3", source ?? "No such source", " ", badge(`${status} ${outcome}`, test ? "plain" : "bad"), testBadge(test)), el("span.faint", `${counted(count, "request")}, last at `, time(at))),
    el("p.remedy", prose(test ? ABOUT_TESTS : remedy.replace("hookgate secret set`", `hookgate secret set ${source}\``))),
    tenants.length > 0 && el("p.faint", `Tenants: ${tenants.map(([name, times]) => `${name} (${times})`).join(", ")}`),
    el("details", el("summary", count > rows.length ? `The latest ${rows.length}` : "Each request"), table(["Time", "From", "Detail"], rows)),
  );
}
