// Build the page. A sender's or an app's text only ever becomes a text node, and the content
// security policy forbids the rest.

// Characters that would reorder or hide the text around them are spelt out.
const visible = (text) =>
  String(text).replace(
    /[\0-\x08\x0b-\x1f\x7f-\x9f\u061c\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069]/g,
    (c) => "\\u" + c.charCodeAt(0).toString(16).padStart(4, "0"),
  );

function nodes(children) {
  const present = children.flat(Infinity).filter((each) => each || each === 0);
  return present.map((each) => (each instanceof Node ? each : visible(each)));
}

// el("a.quiet", { href }, "text", anotherNode). The properties may be left out.
export function el(tagAndClasses, ...children) {
  const [tag, ...classes] = tagAndClasses.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  if (children[0]?.constructor === Object) Object.assign(node, children.shift());
  for (const each of nodes(children)) node.append(each);
  return node;
}

export const fill = (node, ...children) => node.replaceChildren(...nodes(children));

// Redraw, and give the keyboard back to whatever now has the same name.
export function refill(node, ...children) {
  const name = node.contains(document.activeElement) && document.activeElement.name;
  fill(node, ...children);
  if (name) [...node.querySelectorAll("[name]")].find((each) => each.name === name)?.focus({ preventScroll: true });
}

// What a suggested command must start with to reach this stack, such as hookgate --config-env staging.
let command = "hookgate";
export const setCommand = (text) => (command = text);
const withFlags = (text) => text.replace(/\bhookgate (?=(add|deliveries|doctor|forget|redrive|replay|rotate|route|secret|send|status|tail|tenant|ui)\b)/g, () => `${command} `);

// Our own prose, in which `this` is code.
export const prose = (text) => withFlags(text).split("`").map((part, n) => (n % 2 ? el("code", part) : part));

export const pathOf = ({ source, tenant }) => (tenant ? `${source}/${tenant}` : source);
export const number = (count) => count.toLocaleString("en");
export const counted = (count, one, many = `${one}s`) => `${number(count)} ${count === 1 ? one : many}`;

const DAY = new Intl.DateTimeFormat("en", { month: "short", day: "numeric", timeZone: "UTC" });
export const day = (at) => DAY.format(new Date(at));
export const clock = (at) => new Date(at).toISOString().slice(11, 19);

export function time(at) {
  const exact = new Date(at).toISOString();
  return el("time", { dateTime: exact, title: exact }, el("span.faint", day(at)), " ", clock(at));
}

const STANDINGS = {
  delivered: ["Delivered", "good"],
  queued: ["Queued", "good"],
  parked: ["Parked", "warn"],
  waiting: ["Waiting", "warn"],
  retrying: ["Retrying", "bad"],
  unknown: ["Unknown", "warn"],
  dead: ["Gave up", "bad"],
  failed: ["Failed", "warn"],
  skipped: ["Skipped", "plain"],
  filtered: ["Filtered", "plain"],
};
export const toneOf = (standing) => STANDINGS[standing]?.[1] ?? "plain";
export const badge = (text, tone) => el(`span.badge.${tone}`, text);
export const standingBadge = (standing) => badge(STANDINGS[standing]?.[0] ?? standing, toneOf(standing));

export const testBadge = (isTest) => isTest && [" ", badge("Test", "plain")];

export function facts(pairs) {
  const shown = pairs.filter(([, value]) => value || value === 0);
  return el("dl", shown.map(([name, value]) => [el("dt", name), el("dd", value)]));
}

export function table(headings, rows) {
  const head = el("tr", headings.map((each) => el("th", { scope: "col" }, each)));
  return el("table", el("thead", head), el("tbody", rows.map((row) => el("tr", row.map((cell) => el("td", cell))))));
}

export const loading = (text) => el("p.notice.loading", { role: "status" }, text);
export const empty = (title, advice) => el("div.notice", el("p.title", title), el("p", prose(advice)));

export function failure(error, tryAgain) {
  const text = error.message.replace(/^[a-z]/, (first) => first.toUpperCase());
  return el("div.failure", { role: "alert" }, el("p", prose(text)), tryAgain && el("button", { onclick: tryAgain }, "Try again"));
}

// Show a loading state in `node`, then what `draw` makes, or else the error.
export async function load(node, signal, text, draw) {
  fill(node, loading(text));
  try {
    fill(node, await draw());
  } catch (error) {
    if (!signal.aborted) fill(node, failure(error, () => load(node, signal, text, draw)));
  }
}

export function copyButton(label, text) {
  const button = el("button", { ariaLive: "polite" }, label);
  button.onclick = async () => {
    button.style.minWidth = `${button.offsetWidth}px`;
    button.textContent = await navigator.clipboard.writeText(text).then(() => "Copied", () => "Not allowed");
    setTimeout(() => (button.textContent = label), 1500);
  };
  return button;
}

export function confirmed(question, verb, ...explanation) {
  const dialog = el("dialog", { ariaLabel: question }, el("h2", question), explanation);
  const cancel = el("button", { autofocus: true, onclick: () => dialog.close() }, "Cancel");
  dialog.append(el("div.buttons", cancel, el("button.primary", { onclick: () => dialog.close("yes") }, verb)));
  document.body.appendChild(dialog).showModal();
  return new Promise((answer) => {
    dialog.onclose = () => {
      dialog.remove();
      answer(dialog.returnValue === "yes");
    };
  });
}

// Let two arrow keys move among the matching elements of `node`, which then take one Tab together.
export function arrows(node, selector, back, forward) {
  node.addEventListener("keydown", (event) => {
    const all = [...node.querySelectorAll(selector)];
    const at = all.indexOf(event.target);
    const next = all[{ [back]: at - 1, [forward]: at + 1, Home: 0, End: all.length - 1 }[event.key]];
    if (at < 0 || !next) return;
    event.preventDefault();
    next.focus();
  });
  node.addEventListener("focusin", (event) => {
    if (!event.target.matches(selector)) return;
    for (const each of node.querySelectorAll(selector)) each.tabIndex = each === event.target ? 0 : -1;
  });
}
