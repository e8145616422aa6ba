// Highlight and fold JSON that the server has indented. It is never parsed, which would round long
// numbers and drop repeated names.

import { el } from "./dom.js";

const TOKEN = /("(?:[^"\\]|\\.)*"?:?|-?\d[\d.eE+-]*|true|false|null)/;

function highlighted(line) {
  return line.split(TOKEN).map((part, n) => {
    if (n % 2 === 0) return part;
    const kind = part.endsWith('":') ? "name" : part.startsWith('"') ? "string" : "literal";
    return el(`span.${kind}`, part);
  });
}

export function jsonView(text) {
  const open = [el("div.json")];
  for (const line of text.split("\n").map((each) => each.trimStart())) {
    if (/^[\]}]/.test(line) && open.length > 1) {
      const fold = open.pop().parentElement;
      fold.append(el("div", line));
      fold.firstChild.dataset.folded = ` … ${line}`;
    } else if (/[[{]$/.test(line)) {
      const inside = el("div.inside");
      open.at(-1).append(el("details", { open: true }, el("summary", highlighted(line)), inside));
      open.push(inside);
    } else {
      open.at(-1).append(el("div", highlighted(line)));
    }
  }
  return open[0];
}
