// A control for any setting and a form for any command, made from their descriptions.

import { make, sentence, write } from "./dom.js";
import { keyName } from "./keys.js";

const SEND_MS = 80; // between the values of a moving slider, to stay within the rate of commands
const HOLD_MS = 600; // after a touch, frames may still carry an older value
const STEPS = 200;

const rounded = (value) => (Number.isInteger(value) ? value : Number(value.toPrecision(4)));

function shown(spec, value) {
  if (spec.kind === "key") return keyName(value);
  if (spec.kind === "tuning" && !value) return "auto";
  return String(typeof value === "number" ? rounded(value) : value);
}

/** A slider's travel, and the way from it to values and back. Null where typing is better. */
function travel({ kind, low, high }) {
  const plain = { toValue: Number, toPlace: Number };
  if (kind === "key") return { min: 0, max: 127, step: 1, ...plain };
  if (kind !== "number" && kind !== "integer") return null;
  if (low > 0 && high / low >= 250) {
    const whole = kind === "integer" ? Math.round : Number;
    const toValue = (place) => whole((low * (high / low) ** (place / STEPS)).toPrecision(3));
    const toPlace = (value) => (STEPS * Math.log(value / low)) / Math.log(high / low);
    return { min: 0, max: STEPS, step: 1, toValue, toPlace };
  }
  if (high - low > 1e4) return null;
  const step = kind === "integer" ? 1 : 10 ** Math.floor(Math.log10((high - low) / 50));
  return { min: low, max: high, step, ...plain };
}

/** Calls `send` at once, then at most every SEND_MS, and always with the last value. */
function paced(send) {
  let next = null;
  let resting = false;
  const flush = () => {
    resting = next !== null;
    if (!resting) return;
    send(next);
    next = null;
    setTimeout(flush, SEND_MS);
  };
  return (value) => {
    next = value;
    if (!resting) flush();
  };
}

function chooser(spec, change) {
  const input = make("select", { onchange: () => change(input.value) });
  const offer = (value) => input.append(make("option", { value }, value));
  spec.choices.forEach(offer);
  const show = (value) => {
    if (input.value === value) return;
    if (![...input.options].some((option) => option.value === value)) offer(value); // just learned
    input.value = value;
  };
  return { inputs: [input], show };
}

function toggle(_, change) {
  const input = make("input", { type: "checkbox", onchange: () => change(Number(input.checked)) });
  const show = (value) => {
    input.checked = Boolean(value);
  };
  return { inputs: [input], show };
}

function amount(spec, change) {
  const field = make("input", { className: "value", autocomplete: "off", spellcheck: false });
  let typing = false;
  field.oninput = () => {
    typing = true;
  };
  field.onchange = field.onblur = () => {
    if (typing) change(field.value);
    typing = false;
  };
  const { toValue, toPlace, ...range } = travel(spec) ?? {};
  const slider = toValue && make("input", { type: "range", ...range });
  if (slider) {
    slider.oninput = () => {
      field.value = shown(spec, toValue(slider.value));
      change(toValue(slider.value));
    };
  }
  const show = (value) => {
    if (!typing && field.value !== shown(spec, value)) field.value = shown(spec, value);
    if (slider) slider.value = toPlace(value);
  };
  return { inputs: slider ? [field, slider] : [field], show };
}

/** Gives {element, show(value)}. */
export function setting(target, spec, command) {
  let touchedAt = -HOLD_MS;
  const send = paced((value) => command("set", target, spec.name, value));
  const { inputs, show } = ({ choice: chooser, switch: toggle }[spec.kind] ?? amount)(
    spec,
    (value) => {
      touchedAt = performance.now();
      send(value);
    },
  );
  const label = sentence(spec.name.replace(/_(s|db|hz)$/, "").replaceAll("_", " "));
  for (const input of inputs) input.setAttribute("aria-label", `${label} of ${target}`);
  const title = make("span", {}, label, make("small", {}, ` ${spec.unit}`));
  const element = make("div", { className: "setting", title: spec.range }, title, ...inputs);
  if (spec.help) element.append(make("small", { className: "help" }, sentence(spec.help)));
  element.dataset.setting = spec.name;
  return { element, show: (value) => performance.now() > touchedAt + HOLD_MS && show(value) };
}

/** A field for each argument. Those in brackets may stay empty. */
export function commandForm(name, [usage, help], command) {
  const fields = (usage.match(/\S+/g) ?? []).map((word) => {
    const field = make("input", { placeholder: word, required: !word.startsWith("[") });
    field.setAttribute("aria-label", `${word} of ${name}`);
    field.setAttribute("autocapitalize", "off");
    return field;
  });
  const answer = make("pre");
  const onsubmit = async (event) => {
    event.preventDefault();
    const replies = await command(name, ...fields.map((field) => field.value).filter(Boolean));
    write(answer, (replies ?? []).map((reply) => reply.slice(1).join(" ")).join("\n"));
  };
  const row = make("div", { className: "row" }, make("button", { className: "small" }, name));
  row.append(...fields);
  const words = make("small", { className: "help" }, help.replaceAll("`", ""));
  return make("form", { className: "command", onsubmit }, row, words, answer);
}
