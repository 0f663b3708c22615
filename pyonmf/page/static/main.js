// Joins the connection to the views, and holds what they share.

import { Check } from "./check.js";
import { Concert } from "./concert.js";
import { Connection } from "./connection.js";
import { all, button, one, sentence, write } from "./dom.js";
import { notify } from "./notice.js";
import { ScoreView } from "./score.js";

const KEYS = { p: "panic", n: "cue/next", b: "cue/back", r: "reload", k: "keep" };
const SHOWN_ELSEWHERE = ["value", "status"]; // kinds of reply

let views = [];
let scenes = [];
let muted = false;
let outcomes; // of the commands that end after their answers, as last seen
let scored = true; // until a layout says otherwise

/** Resolves to the replies. A refusal is shown, until the next command's outcome. */
async function command(...words) {
  const { replies, error } = await connection.ask(...words);
  const told = (replies ?? []).filter(([kind]) => !SHOWN_ELSEWHERE.includes(kind));
  notify(sentence(error ?? told.map((reply) => reply.join(" ")).join("\n")), Boolean(error));
  if (replies) delete outcomes[words[0]]; // it may end as before
  return replies;
}

/** A reload or a keep is told on every page, whoever asked for it. */
function tellOutcomes(now) {
  for (const [name, [text, failed]] of Object.entries(now)) {
    if (outcomes && outcomes[name]?.[0] !== text) notify(sentence(text), failed);
  }
  outcomes = now;
}

function layout(description) {
  scenes = description.scenes;
  for (const place of all(".scenes")) {
    place.replaceChildren(...scenes.map((name) => button(name, () => command("scene", name))));
  }
  scored = Boolean(description.score);
  for (const element of all(".scored")) element.hidden = !scored;
  for (const element of all(".cued")) element.hidden = !description.score?.cues.length;
  for (const element of all("[data-command]")) {
    element.hidden = !(element.dataset.command in description.commands);
  }
  views = [new Check(description, command), new Concert(description, command), scoreView];
  scoreView.layout(description);
  switchView();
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
  for (const start of all(".start")) {
    start.hidden = !status.accompanist;
    start.disabled = status.accompanist !== "ready";
  }
  const alarms = seen.alarms.map((alarm) => alarm.join(": ")).join(" · ");
  for (const element of all(".alarms")) write(element, alarms);
  tellOutcomes(seen.outcomes);
  for (const view of views) view.show(seen);
}

function lost(text) {
  document.body.classList.add("lost");
  write(one("#connection"), text);
}

function switchView() {
  const name = { "#concert": "concert", "#score": scored && "score" }[location.hash] || "check";
  document.body.dataset.view = name;
  for (const view of all("main")) view.hidden = view.id !== `${name}-view`;
  for (const link of all("nav a")) link.setAttribute("aria-current", link.hash === `#${name}`);
  one(`#${name}-view .notice-place`).append(one("#notice"));
  scoreView.fit();
}

function keepAwake() {
  if (!document.hidden) navigator.wakeLock?.request().catch(() => {});
}

const mute = () => command("mute", muted ? "off" : "on");

function pressKey(event) {
  const typing = event.target.matches("select, input:not([type=range], [type=checkbox])");
  if (typing || event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
  const key = event.key.toLowerCase();
  if (key === "m") mute();
  if (key === " " && !one(".start").hidden && !event.target.matches("button, summary, input")) {
    event.preventDefault();
    command("accompany/start");
  }
  if (Object.hasOwn(KEYS, key)) command(KEYS[key]);
  if (/^[1-9]$/.test(key) && key <= scenes.length) command("scene", scenes[key - 1]);
}

const scoreView = new ScoreView(command, (request) => connection.draw(request));
const drawing = (drawn) => scoreView.take(drawn);
const connection = new Connection({ layout, frame, drawing, lost });
one("#notice").onclick = () => notify();
for (const element of all(".mute")) element.onclick = mute;
for (const element of all(".start")) element.onclick = () => command("accompany/start");
for (const element of all(".panic")) element.onclick = () => command("panic");
for (const element of all("[data-command]"))
  element.onclick = () => command(element.dataset.command);
// A button that kept the focus after a touch would be pressed again by the space bar.
addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());
addEventListener("keydown", pressKey);
addEventListener("hashchange", switchView);
document.addEventListener("visibilitychange", keepAwake);
switchView();
keepAwake();
