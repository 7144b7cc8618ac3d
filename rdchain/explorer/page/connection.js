// The socket to rdchain. It connects again by itself, and holds only the newest message on each topic.

const ARRAYS = { float64: Float64Array, float32: Float32Array, uint8: Uint8Array };
const ORDER = ["model", "status", "run", "theory", "map"];
const FIRST_WAIT = 150, LONGEST_WAIT = 2000;

function decoded(buffer) {
  const length = new DataView(buffer).getUint32(0, true);
  const header = new TextDecoder().decode(new Uint8Array(buffer, 4, length));
  return JSON.parse(header, (_, value) =>
    value?.array ? new ARRAYS[value.array](buffer, 4 + length + value.offset, value.length) : value,
  );
}

export class Connection {
  // `handlers` has a function for each topic, `asked`, and `lost`, which gets the reason or "".
  constructor(handlers) {
    this.handlers = handlers;
    this.undrawn = new Map();
    // The changes that the model on the page does not show yet, each with its request's serial number.
    this.wanted = new Map();
    this.serial = this.taken = 0;
    this.wait = FIRST_WAIT;
    this.tab = null;
    this.limit = Infinity;
    this.open();
  }

  open() {
    const address = new URL("socket", import.meta.url);
    address.protocol = "ws:";
    const socket = (this.socket = new WebSocket(address));
    socket.binaryType = "arraybuffer";
    socket.onmessage = (event) => this.receive(decoded(event.data));
    socket.onclose = (event) => {
      this.tab = null;
      this.undrawn.clear();
      this.handlers.lost(event.reason || "The page is not connected to rdchain. It keeps trying.");
      setTimeout(() => this.open(), this.wait);
      this.wait = Math.min(2 * this.wait, LONGEST_WAIT);
    };
  }

  receive(message) {
    if (message.topic === "hello") {
      Object.assign(this, { tab: message.tab, limit: message.limit, wait: FIRST_WAIT });
      this.handlers.lost("");
      for (const [key, { value }] of [...this.wanted]) this.set({ [key]: value });
      this.send({});
      return;
    }
    // A hidden tab gets no animation frames, and so asks for no more until it is seen again.
    if (!this.undrawn.size) requestAnimationFrame(() => this.draw());
    this.undrawn.set(message.topic, message);
  }

  draw() {
    const messages = ORDER.map((topic) => this.undrawn.get(topic)).filter(Boolean);
    this.undrawn.clear();
    for (const { topic } of messages) this.socket.send(JSON.stringify({ drawn: topic }));
    for (const message of messages) {
      if (message.topic === "model") {
        this.taken = new Map(message.taken).get(this.tab) || this.taken;
        for (const [key, { serial }] of this.wanted) if (serial <= this.taken) this.wanted.delete(key);
      }
      this.handlers[message.topic](message);
    }
  }

  get isSettled() {
    return this.taken >= this.serial;
  }

  // Send a request that needs no answer. It is dropped if there is no connection.
  tell(request) {
    if (this.tab !== null) this.socket.send(JSON.stringify(request));
  }

  send(request) {
    this.tell({ ...request, serial: ++this.serial });
    this.handlers.asked();
  }

  fits(text) {
    return new Blob([JSON.stringify(text)]).size < this.limit - 1000;
  }

  set(changes) {
    this.send({ set: changes });
    for (const [key, value] of Object.entries(changes)) this.wanted.set(key, { value, serial: this.serial });
  }
}
