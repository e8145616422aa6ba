// Each source in use: its URL, its secret, its last delivery and the types that it has sent.

import { linkTo } from "./address.js";
import { ask } from "./api.js";
import { badge, copyButton, el, empty, facts, fill, load, number, prose, table, time } from "./dom.js";

export function sources(main, signal) {
  const list = el("div.cards");
  fill(main, el("div.heading", el("h2", "Sources")), list);
  load(list, signal, "Reading the sources…", async () => {
    const { sources } = await ask("sources", { signal });
    if (!sources.length) return el("div.card", empty("No source is set up", "Add one with `hookgate add SENDER`."));
    return sources.map((each) => card(each, signal));
  });
}

function card({ source, scheme, secret, in_force, rotation, last_delivery, url }, signal) {
  const isUsable = ["set", "set, not read", "not needed", "for each tenant"].includes(secret);
  const [state, problem] = secret.split(/: (.*)/);
  const remedy = !isUsable && [" ", problem && `${problem}. `, prose(`Run \`hookgate secret set ${source}\`.`)];
  const hasTime = last_delivery && last_delivery !== "unknown";
  const typesBox = el("div.types");
  load(typesBox, signal, "Counting types…", async () => types(source, await ask(`sources/${source}/types`, { signal })));
  return el(
    "article.card",
    el("div.heading", el("h3", source), el("a", { href: linkTo({ source }) }, "See its deliveries")),
    el("div.url", el("code", url), copyButton("Copy URL", url)),
    el("div.halves", facts([
      ["Scheme", scheme],
      ["Secret", [badge(state, isUsable ? "good" : "bad"), remedy]],
      ...(in_force ? [["In force", prose(in_force)]] : []),
      ["Rotation", rotation],
      ["Last delivery", hasTime ? time(last_delivery) : (last_delivery ?? "none yet")],
    ]), typesBox),
  );
}

function types(source, { archives, types, unmatched, looked_at, is_whole }) {
  if (!types.length) return el("p.faint", prose(archives ? "No types seen yet." : "Counting types needs `archive = true`."));
  const name = (type) => (type.startsWith("(") ? type : el("a", { href: linkTo({ source, type }) }, type));
  const owner = (route) => (route ? `The route ${route}` : "Its events list in sources.toml");
  return [
    table(["Type", "Kept", "Dropped"], types.map(({ type, kept, dropped }) => [name(type), number(kept), number(dropped)])),
    !is_whole && el("p.faint", `Counted from ${number(looked_at)} recent deliveries.`),
    unmatched.map(({ text, route }) => el("p.is-warn", `${owner(route)} has `, el("code", text), ", which matched none of these.")),
  ];
}
