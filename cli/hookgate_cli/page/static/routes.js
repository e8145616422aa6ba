// Each route: its target, its backlog and its failures, with pause, resume and retry.

import { linkTo } from "./address.js";
import { ask, every } from "./api.js";
import { badge, confirmed, counted, el, empty, failure, fill, load, loading, number, prose, refill } from "./dom.js";
import { attempt } from "./journey.js";

const POLL_MS = 10_000;
const TARGETS = { bus: "The stack's EventBridge bus", queue: "The main queue" };
const ACTIONS = {
  pause: ["Pause", "Within 30 seconds, nothing more is sent to it. Its deliveries wait, and none expires."],
  resume: ["Resume", "All that has waited is sent."],
  retry: ["Retry", "Each failed delivery is tried now, instead of at its next time."],
  test: ["Test", "The router sends your app two test deliveries, one signed rightly and one wrongly."],
};

export function routes(main, signal) {
  const said = el("div", { role: "status" }), trouble = el("div"), list = el("div.cards");
  fill(main, el("div.heading", el("h2", "Routes")), said, trouble, list);

  // Searching the log is slow and has a low quota, so each route's share is read once.
  const shares = new Map();
  function shareOf(route) {
    if (!shares.has(route)) shares.set(route, shareOfFailures(route, signal));
    return shares.get(route);
  }

  async function cards(query) {
    const { routes, most } = await ask("routes", { query, signal });
    if (routes.length) return routes.map((each) => card(each, most, act, shareOf));
    return el("div.card", empty("There are no routes", "Every delivery goes to the main queue. To forward some to an app, add `[routes.NAME]` to `sources.toml`."));
  }

  async function refresh() {
    try {
      refill(list, await cards());
      fill(trouble);
    } catch (error) {
      if (!signal.aborted) fill(trouble, failure(error));
    }
  }

  async function act(route, action) {
    const [verb, effect] = ACTIONS[action];
    if (!(await confirmed(`${verb} the route ${route}?`, verb, el("p", effect)))) return;
    try {
      if (action === "test") fill(said, loading(`Testing ${route}…`));
      const answer = await ask(`routes/${route}/${action}`, { method: "POST" });
      fill(said, action === "test" ? testResult(route, answer) : el("p.said", answer.said));
    } catch (error) {
      fill(said, failure(error));
    }
    await refresh();
    said.scrollIntoView({ block: "nearest" });
    setTimeout(refresh, 3000); // by when the dispatcher has acted
  }

  load(list, signal, "Reading the routes…", () => cards({ is_first: true }));
  every(POLL_MS, signal, () => document.querySelector("dialog") || refresh());
}

function testResult(route, { verdict, sentence, remedy, right, wrong }) {
  return el(
    "article.card.route-test",
    el("h3", `Test of ${route} `, verdict === "works" ? badge("Works", "good") : badge("Needs a look", "bad")),
    el("p", sentence, " ", remedy && prose(remedy)),
    el("p.faint", "Signed rightly"),
    attempt(right),
    el("p.faint", "Signed wrongly"),
    attempt(wrong),
  );
}

function shareOfFailures(route, signal) {
  const box = el("div", el("strong", "…"), "reading the log");
  ask(`routes/${route}/attempts`, { signal }).then(({ counts }) => {
    if (!counts) return fill(box, el("strong", "?"), "the log is too long to search");
    const [failed, attempts] = counts;
    if (!attempts) return fill(box, el("strong", "—"), "no attempts in the last hour");
    const share = failed && Math.max(1, Math.round((100 * failed) / attempts));
    fill(box, el("strong", `${share}%`), `of the latest ${counted(attempts, "attempt")} failed`);
  }, (error) => fill(box, el("strong", "?"), error.message));
  return box;
}

function card({ route, to, kind, paused, down_since, outlook, max_per_second, waiting, retrying }, most, act, shareOf) {
  const target = el("p", TARGETS[kind] ?? el("code", to), max_per_second && el("span.faint", ` · at most ${max_per_second} a second`));
  if (kind === "queue") return el("article.card", el("div.heading", el("h3", route)), target);

  const [state, tone] = paused === null ? ["Unknown", "plain"] : paused ? ["Paused", "warn"] : down_since ? ["Down", "bad"] : retrying ? ["Failing", "bad"] : ["On", "good"];
  const count = (value) => (value === null ? "?" : number(value) + (value >= most ? "+" : ""));
  const figure = (value, label) => el("div", el("strong", value), label);
  const listOf = (state) => el("a", { href: linkTo({ state }) }, state);
  const button = (name, action, text, disabled) => el("button", { name: `${route} ${name}`, disabled, onclick: () => act(route, action) }, text);
  return el(
    "article.card",
    el("div.heading", el("h3", route, " ", badge(state, tone)), el(
      "div.buttons",
      kind === "http" && button("test", "test", "Test…"),
      button("retry", "retry", "Retry now…", Boolean(paused) || (retrying === 0 && !down_since)),
      paused ? button("flow", "resume", "Resume…") : button("flow", "pause", "Pause…"),
    )),
    target,
    outlook && el("p", outlook),
    el(
      "div.figures",
      figure(count(waiting), listOf("waiting")),
      figure(count(retrying), listOf("retrying")),
      shareOf(route),
    ),
  );
}
