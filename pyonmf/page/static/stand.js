// The music on the stand: lines in the order of playing, turned ahead of the player.
// A line is an image, in which nothing can run. What is marked on it lies above, as elements.

import { make, textWidth } from "./dom.js";

const NEAR = 1e-6; // quarters
const BROWSING_MS = 4000; // after the reader has scrolled, before the player turns it back
const BACK_MS = 700; // a follower may fall back over the end of a line for a moment
const TURN_MS = 800; // a smooth turn is over by then
const FETCH_MS = 150; // between the lines that are fetched for later
const LINES_AHEAD = 4;
const FLAG_FONT = "600 14px system-ui, sans-serif"; // as in score.css
const FLAG_PX = 18; // of its border and padding

const percent = (share) => `${(100 * share).toFixed(2)}%`;

/** The x of a quarter in a bar, between those of its notes. */
function xOf({ points }, quarter) {
  const next = points.findIndex(([at]) => at > quarter);
  if (next <= 0) return points.at(next)[1];
  const [from, fromX] = points[next - 1];
  const [to, toX] = points[next];
  return fromX + ((toX - fromX) * (quarter - from)) / (to - from);
}

/** Bars in runs that read from left to right on one system. A repeat begins a new run. */
function runs(bars) {
  const lines = [];
  for (const bar of bars) {
    const before = lines.at(-1)?.at(-1);
    if (before?.system !== bar.system || bar.left < before.right - 1e-3) lines.push([]);
    lines.at(-1).push(bar);
  }
  return lines;
}

function span(element, left, right) {
  element.style.left = percent(left);
  element.style.width = percent(right - left);
  return element;
}

export class Stand {
  #bars = [];
  #lines = [];
  #flags = [];
  #present; // the bar
  #turnedTo; // the line at the top
  #behindSince;
  #settling; // a timer
  #browsedAt = -BROWSING_MS;
  #cursor = make("i", { className: "cursor" });

  /** `rehearse(bar)` is called for a bar that is touched. */
  constructor(element, rehearse) {
    this.element = element;
    this.rehearse = rehearse;
    const browse = () => {
      this.#browsedAt = performance.now();
      this.#turnedTo = undefined;
    };
    for (const kind of ["wheel", "touchmove", "pointerdown", "keydown"]) {
      element.addEventListener(kind, browse, { passive: true });
    }
    new ResizeObserver(() => this.turn("instant")).observe(element);
    // In the end all is fetched, so that the music stays readable if the connection goes.
    setInterval(() => this.#fetch([element.querySelector("[loading=lazy]")]), FETCH_MS);
  }

  /** `drawing` is the server's, and `cues` the layout's. */
  draw(drawing, cues) {
    this.#bars = drawing.bars;
    this.#lines = runs(drawing.bars).map((bars, index) => this.#line(drawing, bars, index));
    this.#flags = cues.map((cue) => this.#flag(cue));
    for (const line of this.#lines) this.#spaceFlags(line);
    this.#present = this.#turnedTo = undefined;
    this.#browsedAt = -BROWSING_MS;
    this.element.replaceChildren(...this.#lines.map((line) => line.element));
  }

  #line(drawing, bars, index) {
    const { system } = bars[0];
    const [width, height] = drawing.systems[system];
    const image = make("img", { loading: "lazy", alt: "", draggable: false });
    image.src = `score/${drawing.id}/${system}.svg`;
    const music = make("div", { className: "music" }, image);
    const flags = make("div", { className: "flags" });
    const element = make("div", { className: "line" }, flags, music);
    element.style.setProperty("--aspect", width / height);
    const line = { element, image, music, flags, index, cues: [] };
    const [first, last] = drawing.extents[system];
    let reached = first;
    for (const bar of [...bars, { left: last }]) {
      // What is printed on this line, but not played this time through.
      if (bar.left > reached + 1e-3) {
        music.append(span(make("i", { className: "skipped" }), reached, bar.left));
      }
      reached = bar.right;
    }
    for (const bar of bars) {
      bar.line = line;
      bar.element = span(this.#button(bar, bar === bars[0]), bar.left, bar.right);
      music.append(bar.element);
    }
    return line;
  }

  #button(bar, opensLine) {
    const pass = bar.pass > 1 ? `, pass ${bar.pass}` : "";
    const onclick = () => {
      this.#browsedAt = -BROWSING_MS;
      this.rehearse(bar);
    };
    const label = bar.beat > 1 && !opensLine ? "" : `${bar.bar}${opensLine ? pass : ""}`;
    const element = make("button", { type: "button", className: "bar", onclick }, label);
    element.setAttribute("aria-label", `Rehearse from bar ${bar.bar}${pass}`);
    return element;
  }

  #flag(cue) {
    const bar = this.#barAt(cue.quarter);
    const element = make("span", { className: "flag" }, `${cue.number} · ${cue.title}`);
    const pin = make("i", { className: "pin" });
    const x = xOf(bar, cue.quarter + NEAR);
    pin.style.left = percent(x);
    bar.line.flags.append(element);
    bar.line.music.append(pin);
    bar.line.cues.push({ element, x });
    return [element, pin];
  }

  /** Each flag at its place, or as near as its neighbours and the line's end let it stand. */
  #spaceFlags({ cues }) {
    const wanted = cues.map(({ element }) => textWidth(element.textContent, FLAG_FONT) + FLAG_PX);
    const total = wanted.reduce((sum, width) => sum + width, 0);
    const widths = wanted.map((width) => width / Math.max(total, this.element.clientWidth));
    let edge = 0;
    const lefts = cues.map(({ x }, index) => {
      edge = Math.max(x, edge) + widths[index];
      return edge - widths[index];
    });
    edge = 1;
    for (let index = cues.length - 1; index >= 0; index--) {
      const left = Math.min(lefts[index], edge - widths[index]);
      cues[index].element.style.left = percent(left);
      cues[index].element.style.maxWidth = percent(edge - left);
      edge = left;
    }
  }

  #barAt(quarter) {
    let low = 0;
    let high = this.#bars.length - 1;
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if (this.#bars[middle].start <= quarter + NEAR) low = middle;
      else high = middle - 1;
    }
    return this.#bars[low];
  }

  #fetch(images) {
    for (const image of images) if (image) image.loading = "eager";
  }

  /** Puts the player's line at the top, so that all the room below is for what comes. */
  turn(behavior = "smooth") {
    const line = this.#present?.line;
    if (!line || !this.element.clientHeight) return;
    this.#turnedTo = line;
    this.#browsedAt = -BROWSING_MS;
    this.#fetch(this.#lines.slice(line.index, line.index + LINES_AHEAD).map(({ image }) => image));
    const top = line.element.offsetTop;
    const far = Math.abs(top - this.element.scrollTop) > this.element.clientHeight;
    this.element.scrollTo({ top, behavior: far ? "instant" : behavior });
    // A browser may add what was left of the last smooth turn to this one, and so go too far.
    clearTimeout(this.#settling);
    this.#settling = setTimeout(() => {
      if (this.#turnedTo !== line) return;
      this.element.scrollTo({ top: line.element.offsetTop, behavior: "instant" });
    }, TURN_MS);
  }

  /** `states` has a class for each cue. */
  show({ quarter, confidence }, states) {
    if (!this.#bars.length) return;
    const bar = this.#barAt(quarter);
    const before = this.#present;
    if (bar !== before) {
      before?.element.removeAttribute("aria-current");
      bar.element.setAttribute("aria-current", "location");
      bar.line.music.append(this.#cursor);
      this.#present = bar;
    }
    this.#cursor.style.left = percent(xOf(bar, quarter + NEAR));
    this.#flags.forEach((elements, index) => {
      for (const { dataset } of elements) {
        if (dataset.state !== states[index]) dataset.state = states[index];
      }
    });
    if (this.#shouldTurn(bar, before, confidence)) this.turn(before ? "smooth" : "instant");
  }

  #shouldTurn(bar, before, confidence) {
    const now = performance.now();
    // A reader who has scrolled away is left there until the player moves on.
    if (!this.#turnedTo) return bar !== before && now > this.#browsedAt + BROWSING_MS;
    const slipped = confidence > 0 && bar.line.index === this.#turnedTo.index - 1;
    this.#behindSince = slipped ? (this.#behindSince ?? now) : undefined;
    return slipped ? now > this.#behindSince + BACK_MS : bar.line !== this.#turnedTo;
  }
}
