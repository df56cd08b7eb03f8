// The recent past of some signals. It comes from the recording, which has every spike; live frames bridge the time since.

import { request } from "./api.js";

const POINTS = 400;
const FETCH_EVERY_MS = 2000;

/** Each list is in the order of the names. @typedef {{ t: number, mean: number[], min: number[], max: number[] }} Row */

export class History {
  /** @type {Row[]} */ #recorded = [];
  /** @type {Row[]} */ #live = [];
  #recordedUntil = -1;
  #fetchedAt = -Infinity;

  /** @param {import("./run.js").Run} run @param {string[]} names @param {number} seconds how far back it reaches */
  constructor(run, names, seconds) {
    this.run = run;
    this.names = [...new Set(names)];
    this.seconds = seconds;
  }

  /** Early in a run the little that there is gets all the points. */
  #resolution() {
    return Math.max(this.run.status.step_s, Math.min(this.seconds, this.run.time) / POINTS);
  }

  takeFrame() {
    const values = this.names.map((name) => this.run.value(name));
    if (values.some(Number.isNaN)) return;
    const before = this.#live.at(-2);
    if (before && this.run.time - before.t < this.#resolution()) this.#live.pop();
    this.#live.push({ t: this.run.time, mean: values, min: values, max: values });
    this.#live = this.#live.slice(-POINTS);
  }

  async catchUp() {
    const to = this.run.time;
    const isFirst = this.#recordedUntil < 0 || this.#recorded.length > 2 * POINTS;
    const from = Math.max(isFirst ? 0 : this.#recordedUntil + 1e-6, to - this.seconds);
    const points = Math.round((to - from) / this.#resolution());
    if (!isFirst && (points < 1 || performance.now() - this.#fetchedAt < FETCH_EVERY_MS)) return;
    // A comma would split a name, and a star stands for it just as well.
    const signals = this.names.map((name) => name.replaceAll(",", "*")).join(",");
    const query = new URLSearchParams({ signals, from_s: `${from}`, to_s: `${to}`, points: `${points + Number(isFirst)}` });
    /** @type {Past} */
    const past = await request("GET", `api/history?${query}`);
    const rows = past.t_s.map((t, index) => {
      const pick = (columns = past.values) => this.names.map((name) => columns[name][index]);
      return { t, mean: pick(), min: pick(past.min), max: pick(past.max) };
    });
    this.#recorded = this.#recorded.filter((row) => !isFirst && row.t >= to - this.seconds).concat(rows);
    [this.#recordedUntil, this.#fetchedAt] = [to, performance.now()];
  }

  rows() {
    const last = this.#recorded.at(-1)?.t ?? -1;
    return this.#recorded.concat(this.#live.filter((row) => row.t > last));
  }
}
