// The view for the sound check.

import { commandForm, setting } from "./controls.js";
import { all, button, isWell, make, one, sentence, write } from "./dom.js";
import { colours, keyboard, keyName } from "./keys.js";
import { notify } from "./notice.js";
import { Roll } from "./roll.js";

// These stand in the open, and whatever else the tables hold is folded under them.
const FIRST = ["sensitivity", "lowest_key", "highest_key", "mode", "continuity"];
const MANY = 16; // settings of a route, as a plug-in has
const BEFORE_LIST = 4; // the route's own, which come first
const FLOOR_DB = -72;

const decibels = (db) => (db > -120 ? `${Math.round(db)} dB`.replace("-", "−") : "silent");
const share = (db) => `${Math.max(0, Math.min(100, 100 * (1 - db / FLOOR_DB)))}%`;

/** The parts of the view each put elements on the page, and add to `painters` what updates them. */
export class Check {
  painters = [];

  constructor(layout, command) {
    this.command = command;
    const unfolded = all("[data-fold][open]").map((fold) => fold.dataset.fold);
    const scrolled = scrollY;
    this.learners = layout.learners;
    this.colours = colours(layout);
    const roll = new Roll(one("#roll"), layout);
    this.painters.push((frame) => roll.take(frame));
    one("#legend").replaceChildren(...layout.sources.map(({ name }) => this.#named("li", name)));
    for (const list of all("#listeners, #improvisers")) list.replaceChildren();
    for (const source of layout.sources) {
      one(source.preset ? "#listeners" : "#improvisers").append(this.#source(source));
    }
    one("#routes").replaceChildren(...layout.routes.map((route) => this.#route(route)));
    if (!layout.routes.length) one("#routes").append("None: the notes go nowhere but here.");
    const midiIn = ({ status }) => (status.midi_in ? `MIDI input: ${status.midi_in}` : "");
    one("#routes").append(this.#text("p", "outcome", midiIn));
    one("#scenes-card").hidden = !layout.scenes.length;
    one("#commands").replaceChildren(
      ...Object.entries(layout.commands).map((entry) => commandForm(...entry, command)),
    );
    this.#lesson();
    this.#texts();
    // A reload builds it all again, under the user's eyes.
    for (const fold of all("[data-fold]")) fold.open = unfolded.includes(fold.dataset.fold);
    scrollTo(0, scrolled);
  }

  show(frame) {
    for (const paint of this.painters) paint(frame);
  }

  #named(tag, name) {
    const element = make(tag, { className: "named" }, name);
    element.style.setProperty("--own", this.colours.get(name));
    return element;
  }

  #text(tag, className, text) {
    const element = make(tag, { className });
    this.painters.push((frame) => write(element, text(frame)));
    return element;
  }

  /** A control for each. Those that are folded away cost nothing in a frame. */
  #settings(target, specs, fold) {
    const controls = specs.map((spec) => setting(target, spec, this.command));
    this.painters.push(({ values }) => {
      if (fold && !fold.open) return;
      specs.forEach(({ name }, index) => {
        if (values[target]?.[name] !== undefined) controls[index].show(values[target][name]);
      });
    });
    return controls.map(({ element }) => element);
  }

  /** Settings under a summary. Of more than `many`, all but the first few get a list with a search. */
  #folded(id, summary, target, specs, many = Infinity) {
    const fold = make("details", {}, make("summary", {}, ...summary));
    fold.dataset.fold = id;
    const elements = this.#settings(target, specs, fold);
    const listed = elements.length > many ? elements.splice(BEFORE_LIST) : [];
    fold.append(...elements);
    if (!listed.length) return fold;
    const placeholder = `Search ${listed.length} more settings`;
    const search = make("input", { type: "search", className: "filter", placeholder });
    search.setAttribute("aria-label", `${placeholder} of ${target}`);
    const plain = (text) => text.toLowerCase().replaceAll("_", " ");
    search.oninput = () => {
      for (const element of listed) {
        element.hidden = !plain(element.dataset.setting).includes(plain(search.value.trim()));
      }
    };
    fold.append(search, make("div", { className: "many-settings" }, ...listed));
    return fold;
  }

  #input(name, microphone) {
    const level = make("i");
    const peak = make("b");
    const meter = make("div", { className: "meter" }, level, peak);
    this.painters.push(({ inputs, status }) => {
      level.style.width = share(inputs[name][0]);
      peak.style.left = share(inputs[name][1]);
      meter.classList.toggle("bad", !isWell(status[`input/${name}`]));
    });
    const figure = (label, text) =>
      make("div", {}, make("dt", {}, label), this.#text("dd", "", text));
    const figures = make(
      "dl",
      {},
      figure("Peak", ({ inputs }) => decibels(inputs[name][1])),
      figure("Tuning", ({ inputs }) => `${inputs[name][2].toFixed(1)} Hz`),
      figure("Speakers", ({ status }) => {
        const removed = status[`speakers/${name}`];
        return removed === undefined ? "not cancelled" : decibels(-removed);
      }),
    );
    const warning = this.#text("p", "warning", ({ alarms }) =>
      sentence(
        alarms
          .filter(([who]) => who === name)
          .map(([, text]) => text)
          .join(". "),
      ),
    );
    return microphone ? [meter, figures, warning] : [meter, warning];
  }

  #speakers(name) {
    const element = make(
      "details",
      {},
      make("summary", {}, "Check the loudspeakers"),
      make("small", { className: "help" }, "They will sound for some seconds. Do not play."),
      make(
        "div",
        { className: "row" },
        button("Begin", () => this.command("speakers/check")),
      ),
      this.#text("p", "outcome", ({ status }) => sentence(status.speakers_check ?? "")),
    );
    this.painters.push(({ status }) => {
      element.hidden = !(`speakers/${name}` in status);
    });
    return element;
  }

  #learning(name) {
    const start = (every) => () => {
      this.command("learn/start", name, every);
      scrollTo(0, 0);
    };
    const outcome = this.#text("p", "outcome", ({ lesson }) =>
      lesson.listener === name && !lesson.running ? sentence(lesson.text) : "",
    );
    const help = "Play the keys that it asks for, one at a time, mezzo forte and without pedal.";
    return make(
      "details",
      { className: "learning" },
      make("summary", {}, "Learn this instrument"),
      make("small", { className: "help" }, `${help} The routes are muted meanwhile.`),
      make(
        "div",
        { className: "row" },
        button("Every third key", start(3)),
        button("Every key", start(1)),
      ),
      outcome,
    );
  }

  #source({ name, preset, microphone, specs }) {
    const kind = this.#text(
      "small",
      "",
      ({ status }) => preset || (status[`memory/${name}`] ?? status.accompanist ?? ""),
    );
    const card = make("section", { className: "card" });
    card.style.setProperty("--own", this.colours.get(name));
    card.append(make("div", { className: "title" }, this.#named("h2", name), kind));
    if (preset) card.append(...this.#input(name, microphone));
    const first = FIRST.flatMap((key) => specs.filter((spec) => spec.name === key));
    const more = specs.filter((spec) => !first.includes(spec));
    if (!first.length) first.push(...more.splice(0, BEFORE_LIST));
    card.append(...this.#settings(name, first));
    if (more.length) card.append(this.#folded(`source ${name}`, ["More settings"], name, more));
    if (microphone) card.append(this.#speakers(name));
    if (this.learners.includes(name)) card.append(this.#learning(name));
    return card;
  }

  #route({ name, kind, specs }) {
    const state = this.#text("span", "state", ({ routes }) => {
      const [sent, text, open] = routes[name];
      return [text === "ok" ? "" : text, open ? "" : "closed", `${sent} notes`]
        .filter(Boolean)
        .join(" · ");
    });
    const line = [make("strong", {}, name), make("small", {}, kind), state];
    const element = specs.length
      ? this.#folded(`route ${name}`, line, name, specs, MANY)
      : make("div", {}, make("p", {}, ...line));
    this.painters.push(({ routes }) => {
      const [, text, open] = routes[name];
      element.className = `route ${isWell(text) ? "" : "bad"} ${open ? "" : "closed"}`;
    });
    return element;
  }

  #lesson() {
    const light = keyboard(one("#lesson-keys"));
    this.painters.push(({ lesson }) => {
      one("#lesson").hidden = !lesson.running;
      if (!lesson.running) return;
      write(one("#lesson-key"), lesson.key ? keyName(lesson.key) : "…");
      write(one("#lesson-text"), sentence(lesson.text));
      write(one("#lesson-remark"), sentence(lesson.remark));
      const heard = lesson.heard.map((key) => [key, "var(--good)"]);
      light(new Map([...heard, [lesson.key, "var(--accent)"]]));
    });
  }

  #texts() {
    const text = one("#setup-text");
    this.painters.push((frame) => {
      write(text, frame.setup_text);
      one("#copy").hidden = !frame.setup_text;
      for (const name of ["keep", "reload"]) {
        const [outcome = "", failed = false] = frame.outcomes[name] ?? [];
        write(one(`#${name}-outcome`), sentence(outcome));
        one(`#${name}-outcome`).classList.toggle("bad", failed);
      }
      if (!one("#all-status").open) return;
      const short = (value) => (typeof value === "number" ? Number(value.toFixed(2)) : value);
      const lines = Object.entries(frame.status).map(([key, value]) => `${key}: ${short(value)}`);
      write(one("#all-status pre"), lines.join("\n"));
    });
    one("#copy").onclick = () => {
      getSelection().selectAllChildren(text);
      // navigator.clipboard exists only on loopback and HTTPS, so not on a tablet.
      notify(document.execCommand("copy") ? "Copied" : "The text is selected: copy it from there");
    };
  }
}
