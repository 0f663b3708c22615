// The view for the concert.

import { DOUBTFUL, placeText } from "./cues.js";
import { button, one, textWidth, write } from "./dom.js";
import { colours, keyboard } from "./keys.js";

function fit(element, text) {
  write(element, text);
  element.style.setProperty("--ems", textWidth(text, "700 100px system-ui, sans-serif") / 100);
}

export class Concert {
  constructor(layout, command) {
    this.colours = colours(layout);
    this.light = keyboard(one("#concert-keys"));
    this.cues = layout.score?.cues ?? [];
    one("#now-scene").hidden = !layout.scenes.length && Boolean(layout.score);
    one("#names").hidden = one("#now-scene").hidden && one("#now-cue").hidden;
    one("#concert-view .scenes").classList.toggle("many", layout.scenes.length > 6);
    this.scenes = layout.scenes;
    write(one("#now-scene h2"), layout.scenes.length ? "Scene" : "Listening");
    one("#fire").onclick = () => command("cue/next");
    one("#back").onclick = () => command("cue/back");
    const go = (...place) => command("follow/rehearse", ...place);
    const labels = layout.score?.labels ?? [];
    // In brackets, a rehearsal mark that is a number is not taken for a bar.
    one("#labels").replaceChildren(...labels.map((name) => button(name, () => go(`[${name}]`))));
    one("#go").onsubmit = (event) => {
      event.preventDefault();
      const place = one("#place").value.trim();
      const [, bar, beat] = place.match(/^(\d+)\s+([\d.]+)$/) ?? [];
      go(...(bar && !labels.includes(place) ? [bar, beat] : [place]));
    };
  }

  show({ status, sounding }) {
    const scene = this.scenes.length ? status.scene : `${status.notes} notes`;
    fit(one("#scene"), scene);
    this.light(new Map(sounding.map(([source, key]) => [key, this.colours.get(source)])));
    if ("bar" in status) this.#place(status);
  }

  #place(status) {
    const { bar, beat, confidence, tempo } = status;
    write(one("#bar"), String(bar));
    write(one("#beat"), String(Math.floor(beat)));
    write(one("#pass"), status.pass > 1 ? `Bar, pass ${status.pass}` : "Bar");
    one("#now-place").style.setProperty("--digits", Math.max(3, String(bar).length + 1));
    const percent = `${Math.round(100 * confidence)}%`;
    one("#confidence").style.width = percent;
    one("#belief").className = confidence > 0 && confidence < DOUBTFUL ? "bad" : "";
    const belief = confidence ? `${percent} sure · tempo ${Math.round(tempo)}` : "Waiting for you";
    write(one("#confidence-text"), status.following ? belief : "Held");
    const next = this.cues[status.next_cue - 1];
    write(one("#now-cue h2"), next ? `Next cue, in bar ${placeText(next)}` : "Next cue");
    fit(one("#next-cue"), next?.title ?? "–");
    one("#fire").disabled = !next;
  }
}
