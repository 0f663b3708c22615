// Joins the connection to the two views, and holds what they share.

import { Check } from "./check.js";
import { Concert } from "./concert.js";
import { Connection } from "./connection.js";
import { all, button, notify, one, sentence, write } from "./dom.js";

let views = [];
let scenes = [];
let muted = false;

/** Resolves to the replies. A refusal is shown. */
async function command(...words) {
  const { replies, error } = await connection.ask(...words);
  if (error) notify(sentence(error));
  return replies;
}

function layout(description) {
  scenes = description.scenes;
  for (const place of all(".scenes")) {
    place.replaceChildren(...scenes.map((name) => button(name, () => command("scene", name))));
  }
  views = [new Check(description, command), new Concert(description, command)];
}

function frame(seen) {
  const { status } = seen;
  muted = Boolean(status.muted);
  document.body.classList.remove("lost", "starting");
  write(one("#connection"), "");
  const seconds = Math.floor(status.time_s);
  const clock = `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
  const load = `load ${Math.round(100 * (status.load ?? 0))}%`;
  write(one("#vitals"), `${clock} · ${load} · late blocks ${status.late_blocks ?? 0}`);
  for (const mute of all(".mute")) {
    mute.setAttribute("aria-pressed", muted);
    write(mute, muted ? "Muted" : "Mute");
  }
  for (const scene of all(".scenes button")) {
    scene.setAttribute("aria-pressed", scene.textContent === status.scene);
  }
  for (const view of views) view.show(seen);
}

function lost(text) {
  document.body.classList.add("lost");
  write(one("#connection"), text);
}

function switchView() {
  const name = location.hash === "#concert" ? "concert" : "check";
  document.body.dataset.view = name;
  for (const view of all("main")) view.hidden = view.id !== `${name}-view`;
  for (const link of all("nav a")) link.setAttribute("aria-current", link.hash === `#${name}`);
}

function keepAwake() {
  if (!document.hidden) navigator.wakeLock?.request().catch(() => {});
}

const mute = () => command("mute", muted ? "off" : "on");
const panic = () => command("panic");

function pressKey(event) {
  const typing = event.target.matches("select, input:not([type=range], [type=checkbox])");
  if (typing || event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
  const key = event.key.toLowerCase();
  if (key === "m") mute();
  if (key === "p") panic();
  if (key === "n") command("cue/next");
  if (key === "b") command("cue/back");
  if (/^[1-9]$/.test(key) && key <= scenes.length) command("scene", scenes[key - 1]);
}

const connection = new Connection({ layout, frame, lost });
for (const element of all(".mute")) element.onclick = mute;
for (const element of all(".panic")) element.onclick = panic;
for (const element of all("[data-command]"))
  element.onclick = () => command(element.dataset.command);
addEventListener("keydown", pressKey);
addEventListener("hashchange", switchView);
document.addEventListener("visibilitychange", keepAwake);
switchView();
keepAwake();
