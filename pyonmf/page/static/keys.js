// The piano's keys, and the colours of those who play them.

import { make } from "./dom.js";

export const LOWEST = 21;
export const HIGHEST = 108;
const NAMES = ["C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B"];
const COLOURS = ["#ffc15e", "#5ec8ff", "#ff8fc7", "#7fe0a0", "#b9a0ff", "#f2f27a", "#ff9670"];

export const keyName = (key) => NAMES[key % 12] + (Math.floor(key / 12) - 1);
export const isBlack = (key) => NAMES[key % 12].length > 1;

/** A colour for each listener and improviser, by name. */
export const colours = (layout) =>
  new Map(layout.sources.map(({ name }, index) => [name, COLOURS[index % COLOURS.length]]));

/** Draws 88 keys into `element`. Gives a function that lights them, from a Map of key to colour. */
export function keyboard(element) {
  const keys = new Map();
  for (let key = LOWEST; key <= HIGHEST; key++) {
    const className = isBlack(key) ? "black" : key === 60 ? "middle" : "";
    keys.set(key, make("i", { className }));
  }
  element.replaceChildren(...keys.values());
  return (lit) => {
    for (const [key, shape] of keys) shape.style.backgroundColor = lit.get(key) ?? "";
  };
}
