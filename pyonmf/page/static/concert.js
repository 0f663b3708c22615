// The view for the concert.

import { all, button, one, write } from "./dom.js";
import { colours, keyboard } from "./keys.js";

const DOUBTFUL = 0.25; // below which no cue fires

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = "700 100px system-ui, sans-serif";

function fit(element, text) {
  write(element, text);
  // Every digit of the page is as wide as a zero.
  element.style.setProperty("--ems", ruler.measureText(text.replace(/\d/g, "0")).width / 100);
}

export class Concert {
  constructor(layout, command) {
    this.colours = colours(layout);
    this.light = keyboard(one("#concert-keys"));
    for (const element of all(".scored")) element.hidden = !layout.score;
    for (const element of all(".cued")) element.hidden = !layout.score?.cues;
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

  show({ status, alarms, sounding }) {
    write(one("#alarms"), alarms.map((alarm) => alarm.join(": ")).join(" · "));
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
    const where = `Next cue, in bar ${status.next_cue_bar}`;
    write(one("#now-cue h2"), status.next_cue ? where : "Next cue");
    fit(one("#next-cue"), status.next_cue ? status.next_cue_name : "–");
    one("#fire").disabled = !status.next_cue;
  }
}
