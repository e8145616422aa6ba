// Where a delivery has been: received, then each route with its attempts.

import { counted, el, number, pathOf, prose, standingBadge, time, toneOf } from "./dom.js";

const RECEIVED = {
  filtered: "Its type was not in the source's `events`, so it went no further.",
  parked: "SQS did not answer, so it was parked in S3, to be queued once SQS was back.",
};

export function journey(found) {
  const note = RECEIVED[found.outcome];
  return el(
    "ol.journey",
    el("li.good", el("p", el("span", "Received from ", el("strong", pathOf(found))), time(found.received_at)), note && el("p.faint", el("span", prose(note)))),
    found.to_main_queue && el("li.good", el("p", "Sent to the main queue")),
    found.journeys.map(routeStep),
  );
}

export function routeStep({ route, state, attempts, next_attempt_at }) {
  const [latest, ...earlier] = attempts.toReversed();
  const next = {
    retrying: next_attempt_at && [el("span", "Next attempt"), time(next_attempt_at)],
    waiting: el("span", "It is waiting for its turn, or for the route to be resumed or to recover."),
    failed: el("span", "A test delivery is tried only once."),
    unknown: el("span", "It is no longer on its way, and how it ended was not recorded."),
    dead: el("span", prose(`Mend the cause, then replay it. \`hookgate replay SOURCE --missed --route ${route}\` sends all such.`)),
  }[state];
  return el(
    `li.${toneOf(state)}`,
    el("p", el("span", "Route ", el("strong", route), " ", standingBadge(state))),
    latest && attempt(latest),
    latest?.advice && el("p", el("span", prose(latest.advice))),
    next && el("p.faint", next),
    earlier.length > 0 && el("details", el("summary", counted(earlier.length, "earlier attempt")), earlier.map(attempt)),
  );
}

export function attempt({ at, status, error, milliseconds, reply, summary }) {
  const isGood = !error && (!status || (status >= 200 && status < 300));
  const result = error ?? (status ? `The app answered ${status}` : "Taken");
  return el(
    "div.attempt",
    el("p", el("span", el(isGood ? "span.is-good" : "span.is-bad", result), " ", el("span.faint", `in ${number(milliseconds)} ms`)), time(at)),
    summary && el("div.code.reply", summary),
    reply && reply.trim() !== summary && el("details", el("summary", "The reply as it came"), el("div.code.reply", reply)),
  );
}
