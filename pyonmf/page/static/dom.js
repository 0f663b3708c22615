// Everything that comes from a set-up or a score enters the page through here, as text.

export const one = (selector) => document.querySelector(selector);
export const all = (selector) => [...document.querySelectorAll(selector)];

/** An element with these properties. Strings among the children become text nodes. */
export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export const button = (text, onclick, className = "") =>
  make("button", { type: "button", onclick, className }, text);

/** Text that is unchanged is left alone, so that it can be selected and is not read out again. */
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const isWell = (state = "ok") => state.startsWith("ok");

const ruler = document.createElement("canvas").getContext("2d");

/** In pixels. Every digit of the page is as wide as a zero. */
export function textWidth(text, font) {
  ruler.font = font;
  return ruler.measureText(text.replace(/\d/g, "0")).width;
}
