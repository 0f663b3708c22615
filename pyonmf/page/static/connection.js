// The WebSocket to pyonmf, which is opened again for as long as the page is open.

const SILENT_MS = 1000; // twenty frames: a frozen server or a lost network closes nothing
const ABANDON_MS = 4000;
const RETRY_MS = 500;
const LOST = "Connection lost. Trying again…";

export class Connection {
  #socket;
  #heardAt = 0;
  #waiting = []; // commands are answered in order
  #live = false;
  #usual = "Waiting for pyonmf…"; // until it has first been seen
  #trouble = this.#usual;

  /** `page` has the functions layout(layout), frame(frame), drawing(drawing) and lost(text). */
  constructor(page) {
    this.page = page;
    this.#open();
    setInterval(() => this.#watch(), 200);
  }

  /** Resolves to {replies} or {error}. Nothing is kept for later: a late cue is worse than none. */
  ask(...command) {
    if (!this.#live) return Promise.resolve({ error: "not connected: nothing was sent" });
    this.#socket.send(JSON.stringify(command));
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  /** Asks for the score. Only the newest request is answered, and a layout cancels it. */
  draw(request) {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(request));
  }

  #open() {
    const address = new URL("socket", location.href);
    address.protocol = "ws:";
    this.#heardAt = performance.now();
    this.#socket = new WebSocket(address);
    this.#socket.onmessage = (event) => this.#take(JSON.parse(event.data));
    this.#socket.onclose = (event) => this.#drop(event.reason);
  }

  #take(message) {
    this.#heardAt = performance.now();
    if (message.layout) {
      this.page.layout(message.layout);
    } else if (message.drawing) {
      this.page.drawing(message.drawing);
    } else if (message.frame) {
      this.#live = true;
      this.#trouble = this.#usual = LOST;
      this.#socket.send("");
      this.page.frame(message.frame);
    } else {
      this.#waiting.shift()?.(message);
    }
  }

  #watch() {
    const silence = performance.now() - this.#heardAt;
    if (this.#socket && silence > ABANDON_MS) {
      this.#drop();
    } else if (this.#live && silence > SILENT_MS) {
      this.#live = false;
      this.page.lost(LOST);
    }
  }

  async #drop(reason) {
    this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    this.#socket = null;
    this.#live = false;
    for (const resolve of this.#waiting.splice(0)) resolve({ error: "the connection was lost" });
    this.page.lost(reason || this.#trouble);
    // A WebSocket does not say why it was refused. The token may have been renewed.
    const answer = await fetch("./", { signal: AbortSignal.timeout?.(SILENT_MS) }).catch(
      () => null,
    );
    this.#trouble =
      answer?.status === 403 ? "This link has expired: open the new one." : this.#usual;
    setTimeout(() => this.#open(), RETRY_MS);
  }
}
