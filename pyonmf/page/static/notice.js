// The outcome of the last command. Each view has a place for it, where it covers no warning.

import { one, write } from "./dom.js";

const SHOWN_MS = 6000;
const READING_MS = 100; // more, for each letter

let timer;

/** Takes the place of the notice before. With no text, it only clears that. */
export function notify(text = "", isError = false) {
  write(one("#notice"), text);
  one("#notice").classList.toggle("error", isError);
  clearTimeout(timer);
  if (text) timer = setTimeout(notify, SHOWN_MS + READING_MS * text.length);
}
