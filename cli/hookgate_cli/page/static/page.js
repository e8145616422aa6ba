// Show the view that the address names. Each view is a function that fills <main>. It may return
// another, which is called when only the rest of the address changes.

import { current, visit } from "./address.js";
import { signIn } from "./api.js";
import { deliveries } from "./deliveries.js";
import { el, failure, fill, loading, setCommand } from "./dom.js";
import { queue } from "./queue.js";
import { refused } from "./refused.js";
import { routes } from "./routes.js";
import { sources } from "./sources.js";

const VIEWS = new Map(Object.entries({ deliveries, refused, sources, routes }));
const main = document.querySelector("main");
let shown = null;

function show(stack) {
  const name = VIEWS.has(current().view) ? current().view : "deliveries";
  if (shown?.name === name && shown.update) return shown.update();
  shown?.leaving.abort();
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.dataset.view === name ? "page" : null;
    if (link.ariaCurrent) document.title = `${link.textContent} · ${stack.name}`;
  }
  const leaving = new AbortController();
  shown = { name, leaving, update: VIEWS.get(name)(main, leaving.signal, stack) };
}

addEventListener("hashchange", () => location.hash && location.reload()); // a new ticket
fill(main, loading("Reading the stack…"));
try {
  const stack = await signIn();
  fill(document.getElementById("stack"), "Stack ", el("strong", stack.name), " · times in UTC");
  setCommand(stack.command);
  queue(document.getElementById("queue"));
  addEventListener("popstate", () => show(stack));
  addEventListener("click", (event) => {
    const link = event.target.closest("a[href]");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    visit(link.getAttribute("href"));
  });
  show(stack);
} catch (error) {
  fill(main, failure(error));
}
