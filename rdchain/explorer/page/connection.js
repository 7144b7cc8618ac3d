// The socket to rdchain. It connects again by itself, and then sends any changes that were made meanwhile.

const ARRAYS = { float64: Float64Array, uint16: Uint16Array, uint8: Uint8Array };
const FIRST_WAIT = 150;
const LONGEST_WAIT = 2000;
const REFUSED = 1008;

function* messagesIn(buffer) {
  for (let at = 0; at < buffer.byteLength; ) {
    const [header, arrays] = new Uint32Array(buffer, at, 2);
    const first = at + 8 + header;
    yield JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, at + 8, header)), (_, value) =>
      value?.array ? new ARRAYS[value.array](buffer, first + value.offset, value.length) : value,
    );
    at = first + arrays;
  }
}

export class Connection {
  // `handlers` has a function for each topic, `asked`, and `lost`, which gets the reason or "".
  constructor(handlers) {
    this.handlers = handlers;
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
    socket.onmessage = (event) => this.receive([...messagesIn(event.data)]);
    socket.onclose = (event) => {
      this.tab = null;
      // A refused change, such as one to a parameter that another tab has removed, is not sent again.
      if (event.code === REFUSED) this.wanted.clear();
      this.handlers.lost(event.reason || "The page is not connected to rdchain. It keeps trying.");
      setTimeout(() => this.open(), this.wait);
      this.wait = Math.min(2 * this.wait, LONGEST_WAIT);
    };
  }

  receive(messages) {
    if (messages[0].topic === "hello") return this.greet(messages[0]);
    // A hidden tab gets no animation frames, and so asks for no more until it is seen again.
    const { tab } = this;
    requestAnimationFrame(() => tab === this.tab && this.tell({ drawn: messages.map(({ topic }) => topic) }));
    for (const message of messages) {
      if (message.topic === "model") {
        this.taken = new Map(message.taken).get(tab) || this.taken;
        for (const [key, { serial }] of this.wanted) if (serial <= this.taken) this.wanted.delete(key);
      }
      this.handlers[message.topic](message);
    }
  }

  greet({ tab, limit }) {
    Object.assign(this, { tab, limit, wait: FIRST_WAIT });
    this.handlers.lost("");
    for (const [key, { value }] of [...this.wanted]) this.set({ [key]: value });
    this.send({});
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
