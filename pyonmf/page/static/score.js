// The view for the music stand: the score, the list of cues, and a row of buttons.

import { CueList, cueStates, DOUBTFUL, placeText } from "./cues.js";
import { all, one, sentence, write } from "./dom.js";
import { Stand } from "./stand.js";

const STEP_PX = 32; // sizes are rounded, so that a small change draws nothing anew
const RESIZE_MS = 250;
const WIDE = "(min-width: 1200px)";

/** A choice that this browser remembers, where it may. */
function remembered(key, value) {
  try {
    if (value !== undefined) localStorage.setItem(key, value);
    return JSON.parse(localStorage.getItem(key)) ?? undefined;
  } catch {
    return value;
  }
}

/** It outlives layouts, so that the music stays up while a changed score is drawn. */
export class ScoreView {
  #cues = [];
  #list;
  #scored = false;
  #asked = ""; // the last request
  #following = true;
  #alone = remembered("alone") ?? true;
  #listing = remembered("cues") ?? matchMedia(WIDE).matches;

  /** `draw(request)` asks the server for a drawing, which comes to `take`. */
  constructor(command, draw) {
    this.command = command;
    this.draw = draw;
    this.stand = new Stand(one("#stand"), (bar) => this.#rehearse(bar));
    one("#score-place").onclick = () => this.stand.turn();
    one("#score-fire").onclick = () => command("cue/next");
    one("#score-hold").onclick = () => command(this.#following ? "follow/stop" : "follow/start");
    one("#show-part").onclick = () => {
      this.#alone = remembered("alone", !this.#alone);
      this.fit();
    };
    one("#show-cues").onclick = () => {
      this.#listing = remembered("cues", !this.#listing);
      this.fit();
    };
    let timer;
    addEventListener("resize", () => {
      clearTimeout(timer);
      timer = setTimeout(() => this.fit(), RESIZE_MS);
    });
  }

  #rehearse({ place }) {
    this.command("follow/rehearse", ...place);
  }

  layout({ score }) {
    this.#scored = Boolean(score);
    this.#cues = score?.cues ?? [];
    this.#list = new CueList(one("#cue-list"), this.#cues, (cue) => this.#rehearse(cue));
    this.#asked = "";
    this.fit();
  }

  /** Asks for a drawing that suits the room there is, unless it has been asked for. */
  fit() {
    one("#cue-list").hidden = !(this.#listing && this.#cues.length);
    one("#show-cues").setAttribute("aria-pressed", this.#listing);
    one("#show-part").setAttribute("aria-pressed", this.#alone);
    const { clientWidth, clientHeight } = one("#stand");
    if (!this.#scored || !clientWidth) return;
    const rounded = (size) => STEP_PX * Math.max(1, Math.round(size / STEP_PX));
    // Remarks and warnings come and go, so their room counts as the music's.
    const lent = all("#score-view > p").reduce((sum, line) => sum + line.offsetHeight, 0);
    const request = {
      width: rounded(clientWidth),
      height: rounded(clientHeight + lent),
      alone: this.#alone,
    };
    if (JSON.stringify(request) === this.#asked) return;
    this.#asked = JSON.stringify(request);
    write(one("#score-remark"), "Drawing the score…");
    this.draw(request);
  }

  take(drawing) {
    write(one("#score-remark"), sentence(drawing.remark));
    one("#show-part").hidden = !drawing.has_part;
    if (drawing.bars) this.stand.draw(drawing, this.#cues);
    else this.stand.draw({ bars: [] }, []);
  }

  show(frame) {
    const { status } = frame;
    if (!this.#scored) return;
    const states = cueStates(this.#cues, frame);
    this.stand.show(status, states);
    this.#list.show(states);
    this.#following = Boolean(status.following);
    one("#score-hold").setAttribute("aria-pressed", !this.#following);
    write(one("#score-hold"), this.#following ? "Hold" : "Held");
    const doubtful = status.confidence > 0 && status.confidence < DOUBTFUL;
    one("#stand").classList.toggle("doubtful", doubtful);
    write(one("#score-place b"), `${status.bar}:${Math.floor(status.beat)}`);
    write(one("#score-place span"), status.scene);
    const next = this.#cues[status.next_cue - 1];
    one("#score-fire").disabled = !next;
    write(one("#score-fire small"), next ? `Next cue, in bar ${placeText(next)}` : "Next cue");
    write(one("#score-fire span"), next?.title ?? "–");
  }
}
