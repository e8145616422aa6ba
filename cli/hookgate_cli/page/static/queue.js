// The main queue's depth and its dead letters, in the header of every view.

import { ask, every } from "./api.js";
import { badge, counted, fill, number, prose } from "./dom.js";

const POLL_MS = 10_000;

export function queue(box) {
  async function refresh() {
    try {
      const { waiting, in_flight, dead_letters } = await ask("queue");
      const dead = counted(dead_letters, "dead letter");
      box.title = "";
      fill(
        box,
        `Main queue: ${number(waiting)} waiting, ${number(in_flight)} in flight, `,
        dead_letters ? [badge(dead, "bad"), prose(" `hookgate redrive` moves them back.")] : dead,
      );
    } catch (error) {
      box.title = error.message;
      fill(box, "Main queue: could not be read");
    }
  }
  refresh();
  every(POLL_MS, new AbortController().signal, refresh);
}
