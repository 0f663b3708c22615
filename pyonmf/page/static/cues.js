// The list of cues: where each is, what it does, and whether it has fired.

import { make, write } from "./dom.js";

export const DOUBTFUL = 0.25; // the confidence below which no cue fires
const WORDS = { fired: "Fired", waiting: "Waiting", passed: "Passed over", next: "Next" };

/** A place as it can be typed: 12, or 12:2. */
export const placeText = ({ bar, beat }) =>
  beat > 1 ? `${bar}:${Number(beat.toFixed(2))}` : String(bar);

/** For each cue: fired, waiting for its delay, passed without firing, next, or armed. */
export function cueStates(cues, frame) {
  const fired = new Set(frame.cues?.fired);
  const waiting = new Set(frame.cues?.waiting);
  const next = frame.status.next_cue || Infinity;
  return cues.map(({ number }) => {
    if (waiting.has(number)) return "waiting";
    if (number >= next) return number === next ? "next" : "armed";
    return fired.has(number) ? "fired" : "passed";
  });
}

export class CueList {
  #next;

  /** `rehearse(cue)` is called for a cue that is touched. */
  constructor(element, cues, rehearse) {
    this.element = element;
    this.rows = cues.map((cue) => {
      const state = make("span", { className: "state" });
      const place = `Bar ${placeText(cue)}${cue.pass > 1 ? `, pass ${cue.pass}` : ""}`;
      const content = [
        make("b", {}, String(cue.number)),
        make("strong", {}, cue.title),
        state,
        make("small", {}, cue.does && cue.does !== cue.title ? `${place} · ${cue.does}` : place),
      ];
      const onclick = () => rehearse(cue);
      const button = make("button", { type: "button", title: "Rehearse from here", onclick });
      button.append(...content);
      return { row: make("li", {}, button), state };
    });
    element.replaceChildren(...this.rows.map(({ row }) => row));
  }

  show(states) {
    this.rows.forEach(({ row, state }, index) => {
      if (row.dataset.state === states[index]) return;
      row.dataset.state = states[index];
      write(state, WORDS[states[index]] ?? "");
    });
    const next = this.rows[states.indexOf("next")]?.row;
    if (next && next !== this.#next && this.element.clientHeight) {
      this.#next = next;
      this.element.scrollTop = next.offsetTop - this.element.clientHeight / 3;
    }
  }
}
