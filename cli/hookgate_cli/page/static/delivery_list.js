// The rows for one set of filters, a page at a time. A search goes on until it has filled a page,
// reached the end, or been stopped.

import { current, linkTo } from "./address.js";
import { ask, every } from "./api.js";
import { arrows, counted, day, el, empty, failure, fill, loading, pathOf, refill, standingBadge, testBadge, time, toneOf } from "./dom.js";

const PAGE = 50, POLL_MS = 4000;
const HEADINGS = ["Time", "State", "Source", "Type", "ID"];

export function deliveryList(box, filters, stack, signal, onChange) {
  const body = el("tbody"), trouble = el("div"), foot = el("div.foot");
  const table = el("table", { hidden: true }, el("thead", el("tr", HEADINGS.map((each) => el("th", { scope: "col" }, each)))), body);
  fill(box, trouble, table, foot);
  arrows(body, "a", "ArrowUp", "ArrowDown");
  let rows = [], before = "", lookedAt = 0, calls = 0, search = null;

  function row(each) {
    const link = el("a", { href: linkTo({ ...filters, open: each.address }), name: each.address }, time(each.received_at));
    const cells = [link, standingBadge(each.standing), pathOf(each), [each.event_type ?? "—", testBadge(each.is_test)], each.delivery_id ?? "—"];
    const onclick = (event) => event.target.closest("a") || getSelection().toString() || link.click();
    return el(`tr.${toneOf(each.standing)}`, { onclick }, cells.map((cell) => el("td", cell)));
  }

  function draw() {
    table.hidden = !rows.length;
    refill(body, rows.map(row));
    markOpen();
  }

  function markOpen() {
    const links = [...body.querySelectorAll("a")];
    const open = links.find((each) => each.name === current().open);
    const tabStop = links.find((each) => each === document.activeElement) ?? open ?? links[0];
    for (const each of links) {
      each.ariaCurrent = each === open ? "true" : null;
      each.tabIndex = each === tabStop ? 0 : -1;
    }
  }

  function drawFoot() {
    const progress = `Looked at ${counted(lookedAt, "delivery", "deliveries")}` + (before ? `, back to ${day(before.split(",")[0])} ${before.slice(11, 16)}.` : ".");
    const status = (text) => el("p.faint", { role: "status" }, text);
    const button = (text, onclick) => el("button", { name: "more", onclick }, text);
    if (search && !lookedAt && !filters.text) refill(foot, loading("Reading the archive…"));
    else if (search) refill(foot, loading(`Searching… ${progress}`), button("Stop", () => search?.abort()));
    else if (before !== null) refill(foot, lookedAt > rows.length && status(progress), button(filters.text ? "Search further" : "Show older", more));
    else if (rows.length) fill(foot, status(`That is all: ${counted(rows.length, "delivery", "deliveries")}.`));
    else fill(foot, whyNone(filters, stack));
  }

  async function more() {
    const wanted = rows.length + PAGE, isFirst = !calls;
    const stopped = AbortSignal.any([signal, (search = new AbortController()).signal]);
    fill(trouble);
    try {
      while (before !== null && rows.length < wanted) {
        drawFoot();
        const page = await ask("deliveries", { query: { ...filters, before }, signal: stopped });
        [rows, before] = [rows.concat(page.rows), page.before];
        lookedAt += page.looked_at;
        draw();
        if (!calls++) onChange();
      }
    } catch (error) {
      if (!stopped.aborted) fill(trouble, failure(error, !error.isMistake && more));
      if (isFirst && !calls && !signal.aborted) onChange(!stopped.aborted);
    }
    search = null;
    if (trouble.firstChild) fill(foot);
    else drawFoot();
  }

  // Only a first page keeps itself up to date. Rows must not move while someone reads further down,
  // and a search by text or type may read every body.
  async function refresh() {
    if (calls !== 1 || search || filters.text || filters.type || filters.id) return;
    try {
      const page = await ask("deliveries", { query: filters, signal });
      if (trouble.firstChild) drawFoot();
      fill(trouble);
      if (calls !== 1 || search || JSON.stringify(page.rows) === JSON.stringify(rows)) return;
      [rows, before, lookedAt] = [page.rows, page.before, page.looked_at];
      draw();
      drawFoot();
      onChange();
    } catch (error) {
      if (!signal.aborted && !trouble.firstChild) fill(trouble, failure(error));
    }
  }

  more();
  every(POLL_MS, signal, refresh);
  const focus = (address) => [...body.querySelectorAll("a")].find((each) => each.name === address)?.focus();
  function setStanding(address, standing) {
    const known = rows.find((each) => each.address === address);
    if (!known || known.standing === standing) return;
    known.standing = standing;
    draw();
  }
  return { markOpen, focus, setStanding };
}

function whyNone(filters, stack) {
  if (Object.keys(filters).length) {
    const hint = filters.id ? "Give the whole ID, or 8 digits or more of the key." : filters.text ? "Letter case matters in a body." : filters.type ? "A type must match in full, so use `*` for the rest." : "";
    return empty("No delivery matches", `Loosen a filter, or look under Refused. ${hint}`);
  }
  if (!stack.archives) return empty("Nothing is archived", "Set `archive = true` in `sources.toml`, and deploy.");
  return empty("No deliveries yet", "Send a test one with `hookgate send SOURCE`. If a sender has tried already, look under Refused.");
}
