// One connection to a run, and all that it has told so far.

import { openSocket, request } from "./api.js";

const MOST_NOTES = 200;
/** What the diagram and the charts show of every element that has it. */
const SHOWN = "p_kw v_pu va_pu vb_pu vc_pu f_hz closed online trip soc_pct level_nm3 pos_v neg_v pos_a neg_a price_per_kwh pos_price_per_kwh neg_price_per_kwh full_price_per_kwh";
/** A larger table is sent once a second. */
const MOST_FAST_SIGNALS = 5000;

export class Run {
  /** @type {RunEvent[]} */ events = [];
  /** @type {Cycle[]} */ cycles = [];
  /** @type {Outlook | null} */ outlook = null;
  time = 0;
  heardAt = performance.now();
  isOpen = true;
  /** @type {() => void} */ onFrame = () => {};
  /** @type {() => void} */ onStatus = () => {};
  /** @type {Map<string, number>} */ #values = new Map();
  /** @type {string[]} */ #names = [];
  /** @type {Map<string, string[]>} */ #wishes = new Map();
  #outlookKey = "";
  #socket;

  /** @param {Network} network @param {Status} status */
  constructor(network, status) {
    this.network = network;
    this.status = status;
    this.time = status.t_s;
    this.units = new Map(network.signals.map((row) => [row.name, row.unit]));
    this.#socket = openSocket("signals=total.*&rate_hz=1");
    this.#socket.addEventListener("open", () => this.#subscribe());
    this.#socket.addEventListener("message", (event) => this.#hear(JSON.parse(event.data)));
    this.#socket.addEventListener("close", () => (this.isOpen = false));
  }

  close() {
    this.#socket.close();
    this.isOpen = false;
  }

  /** Not a number if there is no such signal, or it has not come yet. @param {string} name */
  value(name) {
    return this.#values.get(name) ?? NaN;
  }

  /** @param {string} name */
  has(name) {
    return this.units.has(name);
  }

  /** Asks for more signals, in the place of those that `who` asked for before. @param {string} who @param {string[]} patterns */
  wish(who, patterns) {
    this.#wishes.set(who, patterns);
    if (this.#socket.readyState === WebSocket.OPEN) this.#subscribe();
  }

  /** Whether the readings that stand in for an element are too old to use. @param {string} element */
  isStale(element) {
    return this.status.bindings.some((binding) => binding.element === element && binding.in_loop && binding.state === "stale");
  }

  #subscribe() {
    const quantities = new Set(this.network.signals.map((row) => row.name.slice(row.name.indexOf(".") + 1)));
    const shown = SHOWN.split(" ").filter((quantity) => quantities.has(quantity));
    const signals = ["total.*", ...shown.map((quantity) => `*.${quantity}`), ...[...this.#wishes.values()].flat()];
    const rate = this.network.signals.length > MOST_FAST_SIGNALS ? 1 : 5;
    this.#socket.send(JSON.stringify({ op: "subscribe", signals, rate_hz: rate, status: true }));
  }

  /** @param {Message} message */
  #hear(message) {
    this.heardAt = performance.now();
    if (message.type === "signals") {
      this.#names = message.signals.map((row) => row.name);
    } else if (message.type === "frame") {
      this.time = message.t_s;
      this.#values = new Map(this.#names.map((name, index) => [name, message.values[index]]));
      this.onFrame();
    } else if (message.type === "status") {
      this.status = message;
      this.events = this.events.concat(message.events).slice(-MOST_NOTES);
      this.cycles = this.cycles.concat(message.cycles).slice(-MOST_NOTES);
      this.onStatus();
    } else {
      throw new Error(message.error);
    }
  }

  /** Fetches the plan if there is a new one. Without an EMS, the forecasts are renewed a hundred times in a run. */
  async renewOutlook() {
    const key = `${this.status.plans || -Math.floor((100 * this.time) / this.status.duration_s)}`;
    if (key === this.#outlookKey) return;
    this.outlook = await request("GET", "api/plan");
    this.#outlookKey = key;
  }
}
