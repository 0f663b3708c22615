// The piano roll: notes in front, activations behind, and the present at the keys on the right.

import { colours, HIGHEST, isBlack, keyName, LOWEST } from "./keys.js";

const ROWS = HIGHEST - LOWEST + 1;
const COLUMN_S = 0.05;
const COLUMNS = 400; // of activations, in a ring
const MOST_NOTES = 4000;
const KEYS_PX = 38;

const floats = (text) =>
  new Float32Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);

export class Roll {
  #ended = [];
  #column = null;
  #frame;
  #due = false;

  constructor(canvas, layout) {
    this.canvas = canvas;
    this.colours = colours(layout);
    this.listeners = layout.sources.filter((source) => source.preset).map(({ name }) => name);
    this.heat = Object.assign(document.createElement("canvas"), { width: COLUMNS, height: ROWS });
  }

  /** Frames are kept even while the roll is hidden, so that one can look back after a slip. */
  take(frame) {
    this.#frame = frame;
    const oldest = frame.status.time_s - COLUMNS * COLUMN_S;
    this.#ended = [...this.#ended, ...frame.ended].filter((note) => note[4] > oldest);
    this.#ended = this.#ended.slice(-MOST_NOTES);
    this.#paintHeat(frame);
    if (this.#due) return;
    this.#due = true;
    requestAnimationFrame(() => {
      this.#due = false;
      if (this.canvas.clientWidth) this.#draw(this.#frame);
    });
  }

  #paintHeat(frame) {
    const pen = this.heat.getContext("2d");
    const now = Math.floor(frame.status.time_s / COLUMN_S);
    const first = Math.max((this.#column ?? now - 1) + 1, now - COLUMNS + 1);
    this.#column = now;
    for (let column = first; column <= now; column++) {
      pen.clearRect(column % COLUMNS, 0, 1, ROWS);
      if (column < now - 3) continue; // what was not seen stays empty
      for (const [name, text] of Object.entries(frame.activations)) {
        pen.fillStyle = this.colours.get(name);
        floats(text).forEach((strength, row) => {
          pen.globalAlpha = 0.55 * Math.min(1, strength) ** 0.6;
          if (strength > 0.004) pen.fillRect(column % COLUMNS, ROWS - 1 - row, 1, 1);
        });
      }
    }
  }

  #draw(frame) {
    const { canvas } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== across || canvas.height !== down) {
      Object.assign(canvas, { width: across, height: down });
    }
    const pen = canvas.getContext("2d", { alpha: false });
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    const edge = width - KEYS_PX;
    const row = height / ROWS;
    const now = frame.status.time_s;
    const perSecond = Math.max(70, edge / 12);
    const x = (time) => edge - (now - time) * perSecond;
    const y = (key) => (HIGHEST - key) * row;
    const box = (colour, alpha, ...place) => {
      pen.fillStyle = colour;
      pen.globalAlpha = alpha;
      pen.fillRect(...place);
    };

    box("#101317", 1, 0, 0, width, height);
    for (let key = LOWEST; key <= HIGHEST; key++) {
      if (isBlack(key)) box("#0c0e11", 1, 0, y(key), edge, row);
      if (key % 12 === 0) box("#272d35", 1, 0, Math.round(y(key - 1)), edge, 1);
    }
    for (let second = Math.floor(now); x(second) > 0; second--) {
      box("#ffffff", 0.04, x(second), 0, 1, height);
    }

    pen.globalAlpha = 1;
    pen.imageSmoothingEnabled = false;
    const ringS = COLUMNS * COLUMN_S;
    const lap = Math.floor(this.#column / COLUMNS) * ringS;
    for (const start of [lap - ringS, lap]) {
      pen.drawImage(this.heat, x(start - COLUMN_S), 0, ringS * perSecond, height);
    }
    const newest = x(this.#column * COLUMN_S); // past this, the ring holds its oldest columns
    box("#101317", 1, newest, 0, width - newest, height);

    const thick = Math.max(2, row * 0.7);
    for (const [source, key, velocity, start, end = now] of [...this.#ended, ...frame.sounding]) {
      const colour = this.colours.get(source);
      const left = x(start);
      const top = y(key) + (row - thick) / 2;
      box(colour, 0.6 + velocity / 320, left, top, Math.max(2, x(end) - left - 1), thick);
      box(colour, 1, left, top - 1.5, 3, thick + 3);
    }

    // Shaded: the keys that no listener sends.
    const ranges = this.listeners.map((name) => frame.values[name] ?? {});
    const highest = Math.max(...ranges.map((values) => values.highest_key ?? HIGHEST));
    const lowest = Math.min(...ranges.map((values) => values.lowest_key ?? LOWEST));
    const top = y(Math.min(HIGHEST, highest));
    const bottom = y(Math.max(LOWEST, lowest) - 1);
    box("#3a414b", 0.45, 0, 0, edge, top);
    box("#3a414b", 0.45, 0, bottom, edge, height - bottom);

    box("#171b21", 1, edge, 0, KEYS_PX, height);
    for (let key = LOWEST; key <= HIGHEST; key++) {
      box(isBlack(key) ? "#0b0d10" : "#59626e", 1, edge, y(key), 14, row - 0.5);
    }
    for (const [source, key] of frame.sounding)
      box(this.colours.get(source), 1, edge, y(key), 14, row);
    pen.fillStyle = "#98a2af";
    pen.font = "11px system-ui, sans-serif";
    for (let key = 24; key < HIGHEST; key += 12) pen.fillText(keyName(key), edge + 18, y(key - 1));
  }
}
