// Deliveries over time. Choosing a bar narrows the list to its time.

import { change } from "./address.js";
import { arrows, clock, day, el, number } from "./dom.js";

const KINDS = { failing: "retrying or given up", waiting: "waiting", fine: "delivered or queued", filtered: "filtered" };
const UNITS = [[86400, "day"], [3600, "hour"], [60, "minute"], [1, "second"]];
const total = (bar) => Object.values(bar).reduce((a, b) => a + b, 0);

// A round, even number, so that the middle of the scale is whole too.
function scaleFor(tallest) {
  const power = 10 ** Math.floor(Math.log10(tallest));
  return [1, 2, 3, 4, 6, 8, 10].map((each) => each * power).find((top) => top >= tallest && top % 2 === 0);
}

function period(seconds) {
  const [size, unit] = UNITS.find(([each]) => seconds >= each);
  const count = Math.round(seconds / size);
  return count === 1 ? unit : `${count} ${unit}s`;
}

export function chart({ start, step, bars, is_whole }, source) {
  const top = scaleFor(Math.max(1, ...bars.map(total)));
  const at = (n) => (start + n * step) * 1000;
  const hour = (n) => clock(at(n)).slice(0, step < 60 ? 8 : 5);
  const label = (n) => (step >= 86400 ? day(at(n)) : step >= 900 ? `${day(at(n))} ${hour(n)}` : hour(n));
  const iso = (n) => new Date(at(n)).toISOString().slice(0, 19);

  const columns = bars.map((bar, n) => {
    if (!total(bar)) return el("span.bar");
    const present = Object.keys(KINDS).filter((kind) => bar[kind]);
    const title = `${label(n)}: ${present.map((kind) => `${number(bar[kind])} ${KINDS[kind]}`).join(", ")}`;
    const onclick = () => change({ since: iso(n), until: iso(n + 1), open: "" });
    const column = el("button.bar", { title, ariaLabel: title, tabIndex: -1, name: iso(n), onclick });
    for (const kind of present) {
      column.appendChild(el(`span.${kind}`)).style.height = `${(100 * bar[kind]) / top}%`;
    }
    return column;
  });
  columns.findLast((each) => each.name).tabIndex = 0;
  const plot = el("div.plot", { role: "group", ariaLabel: "Choose a bar to narrow the time" }, columns);
  arrows(plot, "button", "ArrowLeft", "ArrowRight");

  const sums = Object.keys(KINDS).map((kind) => [kind, bars.reduce((sum, bar) => sum + (bar[kind] ?? 0), 0)]);
  const legend = sums.filter(([, sum]) => sum).map(([kind, sum]) => el("span", el(`i.${kind}`), `${number(sum)} ${KINDS[kind]}`));
  const newest = is_whole ? "" : `, newest ${number(sums.reduce((all, [, sum]) => all + sum, 0))} only`;
  return el(
    "figure",
    el("figcaption", el("strong", `${source ? `Deliveries from ${source}` : "All deliveries"} per ${period(step)}${newest}`), legend),
    el("div.scale", [top, top / 2, 0].map((each) => el("span", number(each)))),
    plot,
    el("div.axis", [0, bars.length / 2, bars.length].map((n) => el("span", label(n)))),
  );
}
