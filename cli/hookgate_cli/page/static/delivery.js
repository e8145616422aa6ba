// One delivery: its journey first, then its body and headers.

import { current, linkTo } from "./address.js";
import { ask, every } from "./api.js";
import { confirmed, copyButton, counted, el, facts, failure, fill, load, prose, standingBadge, testBadge } from "./dom.js";
import { journey, routeStep } from "./journey.js";
import { jsonView } from "./json_view.js";

const POLL_MS = 2000;

export function delivery(panel, address, signal, onStanding) {
  const path = `deliveries/${encodeURIComponent(address)}`;
  const close = el("a.button", { href: linkTo({ ...current(), open: "" }) }, "Close");
  const title = el("h2", { tabIndex: -1 }, "Delivery"), state = el("span"), content = el("div");
  fill(panel, el("div.heading", title, state, close), content);
  panel.scrollTop = 0;
  // In a narrow window the panel has taken the list's place. In a wide one the list keeps the keys.
  if (getComputedStyle(panel).position !== "sticky") {
    title.focus({ preventScroll: true });
    scrollTo(0, 0);
  }

  load(content, signal, "Reading the archive…", async () => {
    const found = await ask(path, { signal });
    const steps = el("div"), replayed = el("div.replayed", { role: "status" });
    let shown = "", follow = null;

    function show() {
      if (shown === JSON.stringify(found.journeys)) return;
      shown = JSON.stringify(found.journeys);
      const worst = ["dead", "unknown", "retrying", "waiting", "failed", "delivered", "skipped"].find((each) => found.journeys.some((j) => j.state === each));
      fill(state, standingBadge(worst ?? found.outcome), testBadge(found.is_test));
      onStanding(worst ?? found.outcome);
      fill(steps, journey(found));
    }

    async function poll() {
      if (!follow && found.journeys.every((each) => ["delivered", "failed", "skipped"].includes(each.state))) return;
      const { journeys } = await ask(`journeys/${found.key}`, { signal });
      const untried = found.journeys.filter((old) => !journeys.some((each) => each.route === old.route));
      found.journeys = [...journeys, ...untried];
      show();
      await follow?.();
    }

    async function onReplay() {
      try {
        follow = (await replay(path, found, replayed, signal)) ?? follow;
      } catch (error) {
        fill(replayed, failure(new Error(`Not replayed: ${error.message}`)));
      }
    }

    fill(title, found.event_type ?? `A delivery from ${found.source}`);
    show();
    every(POLL_MS, signal, () => poll().catch(() => {})); // the list says so if the server has gone
    const buttons = el(
      "div.buttons",
      found.headers && el("button.primary", { onclick: onReplay }, "Replay…"),
      found.delivery_id && copyButton("Copy ID", found.delivery_id),
      found.exact && copyButton("Copy body", found.exact),
      found.headers && copyButton("Copy replay command", found.command),
    );
    const names = facts([["ID", found.delivery_id], ["Key", found.key], ["Query", found.query]]);
    return [steps, buttons, replayed, names, found.headers ? bodyAndHeaders(found) : notArchived()];
  });
}

const notArchived = () => el("p.faint", prose("The archive has no copy under this key. Either this is a replay under a new key, or the source does not have `archive = true`."));

function bodyAndHeaders(found) {
  const howToGet = `\`hookgate deliveries show ${found.key.slice(0, 12)} --body\` prints all of it.`;
  let body = el("div.code", { tabIndex: 0, role: "group", ariaLabel: "Body" }, found.is_json ? jsonView(found.shown) : found.shown.replaceAll("\r\n", "\n"));
  if (!found.size) body = el("p.faint", "It is empty.");
  if (found.exact === null) body = el("p.faint", prose(`It is not text. ${howToGet}`));
  return [
    el("h3", "Body ", el("span.faint", counted(found.size, "byte"))),
    body,
    found.is_cut && el("p.faint", prose(`Only the start is shown. ${howToGet}`)),
    el("h3", "Headers"),
    facts(Object.entries(found.headers)),
  ];
}

// Returns a function that shows how the new attempts have gone so far, or null if cancelled.
async function replay(path, found, box, signal) {
  const again = el("input", { type: "checkbox" });
  const explanation = [
    el("p", "It goes to the routes that match it today, or else to the main queue."),
    found.journeys.some((each) => ["retrying", "waiting"].includes(each.state)) &&
      el("p.is-warn", "A copy is still waiting, and will be sent as well. To send only that one, retry or resume its route."),
    el("label.check", again, "Give it a new key, so that an app which has handled it does so again"),
  ];
  if (!(await confirmed("Replay this delivery?", "Replay", explanation))) return null;
  const { journeys: before } = await ask(`journeys/${found.key}`);
  const earlier = new Set(before.flatMap((each) => each.attempts.map((attempt) => JSON.stringify([each.route, attempt]))));
  const sent = await ask(`${path}/replay`, { method: "POST", query: { again: again.checked } });
  let shown = null;

  function show(journeys) {
    const steps = sent.routes.map((route) => {
      const known = journeys.find((each) => each.route === route);
      const attempts = known?.attempts.filter((each) => !earlier.has(JSON.stringify([route, each]))) ?? [];
      return attempts.length ? { ...known, attempts } : { route, state: "waiting", attempts };
    });
    if (shown === JSON.stringify(steps)) return;
    shown = JSON.stringify(steps);
    fill(
      box,
      el("h3", again.checked ? "This replay, under a new key" : "This replay"),
      el("ol.journey", sent.to_main_queue && el("li.good", el("p", "Sent to the main queue")), steps.map(routeStep)),
    );
  }
  show([]);
  return async () => show((await ask(`journeys/${sent.key}`, { signal })).journeys);
}
