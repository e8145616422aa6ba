// A sender's text only ever becomes textContent. The content security policy forbids the rest.

const POLL_MS = 3000, LATE_SECONDS = 60, BARS = 60, ROWS = 300;
const KINDS = ["accepted", "skipped", "refused"];
const $ = (id) => document.getElementById(id);

if (location.hash) sessionStorage.token = location.hash.slice(1);
history.replaceState(null, "", "/");
addEventListener("hashchange", () => location.reload());

let requests = new Map(), rows = new Map(), readAt = 0, most = Infinity, selected = null;

async function ask(path, method = "GET") {
  const headers = { "X-Token": sessionStorage.token ?? "" };
  const reply = await fetch(path, { method, headers }).catch(() => {
    throw new Error("`hookgate ui` has stopped. Start it again, and open the new address.");
  });
  const answer = await reply.json();
  if (!reply.ok) throw new Error(answer.error);
  return answer;
}

// Characters that would reorder or hide the text around them are spelt out.
const visible = (text) =>
  String(text).replace(/[\0-\x08\x0b-\x1f\u202a-\u202e\u2066-\u2069]/g,
    (c) => "\\u" + c.charCodeAt(0).toString(16).padStart(4, "0"));

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: visible(text), className });
}

function fill(list, pairs) {
  const shown = Object.entries(pairs).filter(([, value]) => value);
  list.replaceChildren(...shown.flatMap(([k, v]) => [element("dt", k), element("dd", v)]));
}

const clock = (at) => new Date(at).toLocaleTimeString([], { hourCycle: "h23" });
const sourceOf = (r) => r.source ?? `(${r.asked_for ?? ""})`;
const pathOf = (r) => `/api/deliveries/${encodeURIComponent(r.source)}/${encodeURIComponent(r.key)}`;
const kindOf = (r) =>
  r.status >= 300 ? "refused" : ["queued", "parked"].includes(r.outcome) ? "accepted" : "skipped";

async function refresh() {
  const span = $("span").value, began = Date.now();
  const seconds = Math.min(span, Math.ceil((began - readAt) / 1000) + LATE_SECONDS);
  try {
    const answer = await ask(`/api/requests?seconds=${seconds}`);
    for (const each of answer.requests) requests.set(JSON.stringify(each), each);
    most = answer.most;
    requests = new Map([...requests].sort((a, b) => b[1].at - a[1].at).slice(0, most));
    if (span === $("span").value) readAt = began;
    $("stack").textContent = `· stack ${answer.stack}`;
    $("error").hidden = true;
    draw();
  } catch (error) {
    Object.assign($("error"), { textContent: error.message, hidden: false });
    if (!readAt) $("note").textContent = "";
  }
}

function draw() {
  const span = $("span").value * 1000, start = Date.now() - span;
  const words = $("filter").value.toLowerCase().split(" ");
  const inSpan = [...requests].filter(([, r]) => r.at >= start);
  const found = inSpan.filter(([, r]) => {
    const text = [sourceOf(r), r.status, r.outcome, r.event_type, r.delivery_id, r.key, r.detail];
    const isKind = ["", kindOf(r)].includes($("kind").value);
    return isKind && words.every((word) => text.join(" ").toLowerCase().includes(word));
  });
  drawChart(found.map(([, r]) => r), start, span);
  // A row keeps its element, so that new arrivals do not take the keyboard's place away.
  const focused = document.activeElement;
  rows = new Map(found.slice(0, ROWS).map(([id, r]) => [id, rows.get(id) ?? makeRow(r)]));
  $("rows").replaceChildren(...rows.values());
  focused.focus({ preventScroll: true });
  $("note").textContent =
    !inSpan.length ? "No requests in this period. Try: hookgate send github"
    : !found.length ? "Nothing matches the filter."
    : inSpan.length >= most ? `Only the newest ${most} requests are counted, and ${ROWS} listed.`
    : found.length > ROWS ? `The newest ${ROWS} of ${found.length} are listed.` : "";
}

function drawChart(found, start, span) {
  const bars = Array.from({ length: BARS }, () => []);
  for (const r of found) bars[Math.min(BARS - 1, Math.floor(((r.at - start) / span) * BARS))].push(r);
  const tallest = Math.max(1, ...bars.map((bar) => bar.length));
  const count = (list, kind) => list.filter((r) => kindOf(r) === kind).length;
  $("legend").replaceChildren(...KINDS.map((k) => element("span", `${count(found, k)} ${k}`, k)));
  $("start").textContent = clock(start);
  $("chart").replaceChildren(...bars.map((bar, n) => {
    const column = element("div");
    column.title = `${clock(start + (n * span) / BARS)}: ${KINDS.map((k) => `${count(bar, k)} ${k}`).join(", ")}`;
    for (const kind of KINDS) {
      column.appendChild(element("div", "", kind)).style.height = `${(100 * count(bar, kind)) / tallest}%`;
    }
    return column;
  }));
}

function makeRow(r) {
  const row = Object.assign(element("tr"), { tabIndex: 0, onclick: () => select(r, row) });
  row.append(
    element("td", clock(r.at)),
    element("td", `${r.status} ${r.outcome}`, kindOf(r)),
    element("td", sourceOf(r)),
    element("td", r.event_type ?? r.detail ?? ""),
  );
  row.onkeydown = (event) => {
    const next = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling }[event.key];
    if (next || event.key === "Enter") event.preventDefault();
    if (event.key === "Enter") row.click();
    next?.focus();
  };
  return row;
}

async function select(r, row) {
  selected = r;
  for (const each of rows.values()) each.ariaCurrent = each === row;
  $("detail").hidden = false;
  $("content").hidden = true;
  $("title").textContent = visible(`${sourceOf(r)}: ${r.event_type ?? r.outcome}`);
  fill($("facts"), {
    Time: new Date(r.at).toISOString(), Outcome: `${r.status} ${r.outcome}`, Reason: r.detail,
    Faults: r.faults?.join(", "), ID: r.delivery_id, Key: r.key,
  });
  $("said").textContent = r.key ? "Reading the archive…" : "Only authentic deliveries have their body kept.";
  if (!r.key) return;
  const found = await ask(pathOf(r)).catch((error) => ({ error: error.message }));
  if (selected !== r) return;
  $("said").textContent = found.error ?? (found.is_cut ? "Only the start of the body is shown." : "");
  if (found.error) return;
  $("body").textContent = visible(found.body);
  fill($("headers"), found.headers);
  $("content").hidden = false;
}

$("replay").onclick = () => {
  $("again").checked = false;
  $("confirm").showModal();
};
$("cancel").onclick = () => $("confirm").close();
$("send").onclick = async () => {
  $("confirm").close();
  $("said").textContent = "Replaying…";
  $("said").textContent = await ask(`${pathOf(selected)}/replay?again=${$("again").checked}`, "POST")
    .then(() => $("again").checked ? "Replayed." : "Replayed. A consumer that has handled this key will skip it.",
       (error) => `Not replayed: ${error.message}`);
};
$("filter").onkeydown = (event) => {
  if (event.key !== "ArrowDown" && event.key !== "Enter") return;
  event.preventDefault();
  $("rows").firstElementChild?.focus();
};
$("filter").oninput = $("kind").onchange = draw;
$("span").onchange = () => {
  readAt = 0;
  refresh();
};
addEventListener("keydown", (event) => {
  if (event.key === "/" && event.target !== $("filter")) {
    event.preventDefault();
    $("filter").focus();
  }
  if (event.key === "Escape" && !$("confirm").open) $("detail").hidden = true;
});

for (;;) {
  if (!document.hidden) await refresh();
  await new Promise((resume) => setTimeout(resume, POLL_MS));
}
