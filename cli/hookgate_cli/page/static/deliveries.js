// The first view: the filters, the chart, the list, and beside it the open delivery.

import { change, current, linkTo } from "./address.js";
import { ask, every } from "./api.js";
import { chart } from "./chart.js";
import { delivery } from "./delivery.js";
import { deliveryList } from "./delivery_list.js";
import { el, failure, fill, loading, refill } from "./dom.js";

const FILTERS = ["source", "tenant", "state", "type", "since", "until", "id", "text"];
const STATES = { "": "Any", retrying: "Retrying", dead: "Gave up", waiting: "Waiting", delivered: "Delivered", queued: "Queued", filtered: "Filtered" };
const CHART_MS = 30_000;

export function deliveries(main, leaving, stack) {
  const form = filterForm(stack, () => (filtersShown = null)); // searching again looks again
  const chartBox = el("section.card.chart", { ariaLabel: "Chart", tabIndex: -1 });
  const listBox = el("section.card.list", { ariaLabel: "List" });
  const panel = el("section.card.panel", { ariaLabel: "One delivery", hidden: true });
  fill(main, el("h2.unseen", "Deliveries"), el("div.deliveries", form, chartBox, listBox, panel));
  let filtersShown, openShown, list, listing, opening;

  function update() {
    const { open, ...rest } = current();
    const filters = Object.fromEntries(FILTERS.filter((each) => rest[each]).map((each) => [each, rest[each]]));
    if (linkTo(filters) !== filtersShown) {
      filtersShown = linkTo(filters);
      form.show(filters);
      listing?.abort();
      listing = new AbortController();
      const signal = AbortSignal.any([leaving, listing.signal]);
      list = deliveryList(listBox, filters, stack, signal, chartKeeper(chartBox, filters, signal));
    }
    if (open === openShown) return;
    opening?.abort();
    opening = new AbortController();
    panel.hidden = !open;
    list.markOpen();
    if (open) delivery(panel, open, AbortSignal.any([leaving, opening.signal]), (standing) => list.setStanding(open, standing));
    else list.focus(openShown);
    openShown = open;
  }

  function onKey(event) {
    if (document.querySelector("dialog") || event.target.matches("input, select")) return;
    if (event.key === "Escape" && openShown) change({ open: "" });
    if (event.key === "/") {
      event.preventDefault();
      form.elements.text.focus();
    }
  }
  addEventListener("keydown", onKey, { signal: leaving });
  update();
  return update;
}

// Returns what to call when the list has changed. Counting can be slow, so then it is done seldom.
function chartKeeper(box, filters, signal) {
  let isStale = false, notBefore = 0;
  box.hidden = false;
  if (box.contains(document.activeElement)) box.focus(); // the bar that was chosen is about to go
  fill(box, loading("Counting…"));

  async function draw() {
    if (!isStale || Date.now() < notBefore) return;
    const began = Date.now();
    [isStale, notBefore] = [false, Infinity];
    try {
      const counts = await ask("chart", { query: filters, signal });
      box.hidden = !counts.bars.length;
      refill(box, counts.bars.length > 0 && chart(counts, filters.source));
    } catch (error) {
      if (!signal.aborted) fill(box, failure(error));
    }
    notBefore = Date.now() - began > 1000 ? Date.now() + CHART_MS : 0;
  }
  every(2000, signal, draw);
  return (hasFailed) => {
    isStale = !hasFailed;
    if (hasFailed) box.hidden = true;
    draw();
  };
}

function filterForm(stack, onSearch) {
  const field = (label, control) => el(`label.${control.name}`, el("span", label), control);
  const input = (name, placeholder) => el("input", { name, placeholder, autocomplete: "off", spellcheck: false });
  const select = (name, options) =>
    el("select", { name, onchange: apply }, options.map(([value, text]) => el("option", { value }, text)));
  const clear = el("a.button", { href: "/" }, "Clear");
  const form = el(
    "form.filters",
    { role: "search", onsubmit: apply },
    field("Source", select("source", [["", "All"], ...stack.sources.map((each) => [each, each])])),
    Object.assign(field("Tenant", input("tenant", "Any")), { hidden: !stack.has_tenants }),
    field("State", select("state", Object.entries(STATES))),
    field("Type", input("type", "invoice.*")),
    field("Since", input("since", "2h, today")),
    field("Until", input("until", "now")),
    field("ID or key", input("id", "evt_1, 9c41d0f3")),
    field("Body contains", input("text", "Exact text; case matters")),
    el("div.buttons", el("button.primary", "Search"), clear),
  );

  function apply(event) {
    event.preventDefault();
    onSearch();
    change({ ...Object.fromEntries(new FormData(form)), open: "" });
  }
  form.show = (filters) => {
    for (const name of FILTERS) form.elements[name].value = filters[name] ?? "";
    clear.hidden = !Object.keys(filters).length;
  };
  return form;
}
