// Ask the server. The token is kept for this port only, and is useless once the command stops.

const STOPPED = "`hookgate ui` has stopped. Start it again, and open the new address.";

async function call(path, options) {
  const reply = await fetch(`/api/${path}`, options).catch((error) => {
    throw options.signal?.aborted ? error : new Error(STOPPED);
  });
  const answer = await reply.json().catch(() => ({ error: "The server failed. Its terminal says why." }));
  options.signal?.throwIfAborted();
  if (answer.error) throw Object.assign(new Error(answer.error), { isMistake: reply.status === 400 });
  return answer;
}

export function ask(path, { query = {}, method = "GET", signal } = {}) {
  const headers = { "X-Token": localStorage.token ?? "" };
  return call(`${path}?${new URLSearchParams(query)}`, { method, headers, signal });
}

// Trade the ticket in the address for the token, and say what the stack is.
export async function signIn() {
  const ticket = location.hash.slice(1);
  if (!ticket) return ask("stack");
  history.replaceState(null, "", location.pathname + location.search);
  try {
    localStorage.token = (await call("token", { method: "POST", headers: { "X-Ticket": ticket } })).token;
  } catch (spent) {
    return ask("stack").catch(() => Promise.reject(spent)); // this browser may be the one that spent it
  }
  return ask("stack");
}

// Run `work` now and then, while the tab shows, until the signal says to stop.
export async function every(milliseconds, signal, work) {
  for (;;) {
    await new Promise((resume) => setTimeout(resume, milliseconds));
    if (signal.aborted) return;
    if (!document.hidden) await work();
  }
}
