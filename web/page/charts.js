// The charts: dispatch, frequency, storage, prices, and the signals that the operator has chosen.

import { byId, html, setChildren } from "./dom.js";
import { COLOURS, KIND_COLOURS } from "./format.js";
import { History } from "./history.js";

const INK = "#1c2430";
const SOFT = "#5b6675";
const MOST_LINES = COLOURS.length;
/** With more units than this, only their sum is drawn. */
const MOST_UNITS = 900;
const CONFIG = { displayModeBar: false, responsive: true };

/** One line: its label, its signal, and what that is multiplied by. @typedef {[string, string, number?]} Line */

/** @typedef {{ name: string, y: number[], line: { color: string, dash?: string }, stackgroup?: string, showlegend?: boolean }} Trace */

/** Plotly's own legend would take half of a small chart. @param {Trace} trace */
const legendEntry = ({ name, line, stackgroup }) => html("span", {}, html("i", { class: stackgroup ? "area" : (line.dash ?? ""), style: `color: ${line.color}` }), name);

/** Plotly reads some markup in a label. @param {string} text */
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll("%{", "%\u200b{");

/** @param {number[][]} columns */
const sum = (columns) => columns[0]?.map((_, index) => columns.reduce((total, column) => total + column[index], 0)) ?? [];

/** Each layer of the dispatch: one unit, or one kind if there are more units than colours. @param {import("./run.js").Run} run */
function layersOf({ network }) {
  const units = network.buses.flatMap((bus) => bus.units).filter((unit) => network.kinds[unit] in KIND_COLOURS);
  if (units.length > MOST_UNITS) return [];
  if (units.length <= MOST_LINES) return units.map((unit, index) => ({ label: unit, colour: COLOURS[index], units: [unit] }));
  const kinds = Object.entries(KIND_COLOURS).map(([label, colour]) => ({ label, colour, units: units.filter((unit) => network.kinds[unit] === label) }));
  return kinds.filter((kind) => kind.units.length > 0);
}

export class Charts {
  /** @type {string[]} */ #chosen = [];
  /** @type {import("./history.js").Row[]} */ #rows = [];
  #history;
  #drawn = "";

  /** @param {import("./run.js").Run} run @param {number} seconds how far back they reach */
  constructor(run, seconds) {
    const { network } = run;
    /** @param {(name: string) => boolean} isWanted @returns {string[]} */
    const signals = (isWanted) => network.signals.map((row) => row.name).filter(isWanted);
    /** @param {string} name @returns {Line} */
    const byElement = (name) => [name.split(".")[0], name];
    this.run = run;
    this.layers = layersOf(run);
    this.hasAc = network.buses.some((bus) => !bus.dc);
    const buses = this.hasAc ? [...new Set(network.forming)].map((bus) => `${bus}.f_hz`) : signals((name) => name.endsWith(".pos_v"));
    this.frequency = buses.slice(0, this.hasAc ? 3 : MOST_LINES).map(byElement);
    /** @type {Line[]} */
    const tanks = Object.entries(network.tank_nm3).map(([tank, nm3]) => [tank, `${tank}.level_nm3`, 100 / nm3]);
    this.storage = signals((name) => name.endsWith(".soc_pct")).map(byElement).concat(tanks).slice(0, MOST_LINES);
    /** @type {Line[]} */
    this.prices = signals((name) => name.endsWith("price_per_kwh")).slice(0, 3 * MOST_LINES).map((name) => [name.replace(/[._]price_per_kwh$/, ""), name]);
    byId("frequency-title").textContent = this.hasAc ? "Frequency, Hz" : "Positive pole, V";
    this.#history = this.#newHistory(seconds);
  }

  /** @param {number} seconds */
  #newHistory(seconds) {
    const units = this.layers.flatMap((layer) => layer.units.map((unit) => `${unit}.p_kw`));
    const lines = [this.frequency, this.storage, this.prices].flat().map((line) => line[1]);
    this.#drawn = "";
    return new History(this.run, ["total.generated_kw", "total.served_kw", "total.unserved_kw", ...units, ...lines, ...this.#chosen], seconds);
  }

  /** @param {number} seconds */
  reachBack(seconds) {
    this.#history = this.#newHistory(seconds);
  }

  /** @param {string[]} names */
  choose(names) {
    this.#chosen = names.slice(0, MOST_LINES);
    this.run.wish("charts", this.#chosen);
    this.reachBack(this.#history.seconds);
  }

  takeFrame() {
    this.#history.takeFrame();
  }

  async fetchMore() {
    await Promise.all([this.#history.catchUp(), this.run.renewOutlook()]);
  }

  async draw() {
    this.#rows = this.#history.rows();
    const key = JSON.stringify([this.#rows.length, this.#rows.at(-1), this.run.outlook?.t_s[0], innerWidth, innerHeight]);
    if (key === this.#drawn) return;
    this.#drawn = key;
    const { hasAc, run } = this;
    const hasPlan = run.network.cycle_s !== null;
    /** @type {Line[]} */
    const chosen = this.#chosen.map((name) => [name, name]);
    byId("ahead-hint").hidden = !hasPlan;
    await this.#plot("dispatch", this.#dispatch(), hasPlan, { rangemode: "tozero" });
    await this.#plot("frequency", this.#lines(this.frequency), false, hasAc ? this.#frequencyAxis() : {});
    await this.#plot("storage", [...this.#lines(this.storage), ...this.#plannedStorage()], hasPlan, { range: [0, 104] });
    await this.#plot("prices", this.#priceTraces(), hasPlan, { rangemode: "tozero" });
    await this.#plot("chosen", this.#lines(chosen), false, { title: { text: run.units.get(this.#chosen[0]) ?? "", standoff: 2 } });
  }

  /** It spans at least 0.2 Hz, so that rounding does not look like an event. */
  #frequencyAxis() {
    const nominal = this.run.network.frequency_hz;
    const all = this.frequency.flatMap(([, name]) => [...this.#column(name, "min"), ...this.#column(name, "max")]);
    return { range: [Math.min(nominal - 0.08, ...all) - 0.02, Math.max(nominal + 0.08, ...all) + 0.02] };
  }

  /** @param {number} seconds */
  #date(seconds) {
    return new Date(Math.round(1000 * (this.run.status.start_s + seconds))).toISOString().slice(0, -1);
  }

  /** @param {string} name @param {"mean" | "min" | "max"} part */
  #column(name, part = "mean") {
    const index = this.#history.names.indexOf(name);
    return this.#rows.map((row) => row[part][index]);
  }

  /** Each point goes from its least to its most, so that a spike shows. @param {Line[]} lines */
  #lines(lines) {
    const x = this.#rows.flatMap((row) => Array(2).fill(this.#date(row.t)));
    return lines.map(([label, name, scale = 1], index) => {
      const [min, max, mean] = [this.#column(name, "min"), this.#column(name, "max"), this.#column(name)];
      const y = mean.flatMap((value, row) => (value < mean[row - 1] ? [max[row], min[row]] : [min[row], max[row]]));
      return { x, y: y.map((value) => scale * value), name: label, mode: "lines", line: { color: COLOURS[index % MOST_LINES], width: 1.4 } };
    });
  }

  /** A list over the steps of the plan, as stairs from now on. @param {number[]} values */
  #ahead(values) {
    const { outlook, time } = this.run;
    const edges = outlook ? [...outlook.t_s, outlook.end_s] : [];
    const kept = values.flatMap((value, step) => (edges[step + 1] > time ? [{ value, from: Math.max(edges[step], time), to: edges[step + 1] }] : []));
    return { x: kept.flatMap(({ from, to }) => [this.#date(from), this.#date(to - 0.002)]), y: kept.flatMap(({ value }) => [value, value]), mode: "lines" };
  }

  #dispatch() {
    const { outlook } = this.run;
    const x = this.#rows.map((row) => this.#date(row.t));
    // What gives is stacked upwards, and what takes downwards.
    const areas = [1, -1].flatMap((sign) =>
      this.layers.flatMap(({ label, colour, units }) => {
        /** @param {number[][]} columns */
        const part = (columns) => sum(columns.map((column) => column.map((kw) => sign * Math.max(0, sign * kw))));
        const area = { name: label, mode: "lines", line: { width: 0, color: colour } };
        const past = { ...area, x, y: part(units.map((unit) => this.#column(`${unit}.p_kw`))), stackgroup: `past${sign}`, fillcolor: `${colour}dd`, showlegend: sign > 0 };
        const planned = part(units.map((unit) => outlook?.plan?.units[unit]?.p_kw ?? []).filter((column) => column.length > 0));
        return [past, { ...area, ...this.#ahead(planned), stackgroup: `plan${sign}`, fillcolor: `${colour}55`, showlegend: false }];
      }),
    );
    const served = this.#column("total.served_kw");
    const unserved = this.#column("total.unserved_kw");
    const offered = sum(Object.values(outlook?.forecast ?? {}).flatMap((own) => (own.available_kw ? [own.available_kw] : [])));
    /** @param {string} name @param {string} color */
    const line = (name, color, dash = "solid") => ({ name, mode: "lines", line: { color, dash, width: 1.5 } });
    const lines = [
      { ...line("generated", COLOURS[0]), x, y: this.layers.length > 0 ? [] : this.#column("total.generated_kw") },
      { ...line("load wanted", "#c62828"), x, y: unserved.some((kw) => kw > 1e-6) ? sum([served, unserved]) : [] },
      { ...line("load", INK), x, y: served },
      { ...line("load ahead", INK, "dot"), ...this.#ahead(outlook?.plan?.load_kw ?? []) },
      { ...line("sun and wind", "#14532d", "dot"), ...this.#ahead(outlook?.plan ? offered : []) },
    ];
    const isIdle = (/** @type {Trace} */ trace) => !trace.showlegend && trace.y.every((kw) => kw === 0);
    return [...areas, ...lines].filter((trace) => !isIdle(trace));
  }

  #plannedStorage() {
    const { outlook, network, time } = this.run;
    const ends = outlook ? [...outlook.t_s.slice(1), outlook.end_s] : [];
    return this.storage.flatMap(([name, signal], index) => {
      const levels = outlook?.plan?.units[name]?.level_kwh;
      if (!levels) return [];
      const ahead = levels.map((kwh, step) => [ends[step], (100 * kwh) / network.battery_kwh[name]]).filter(([end]) => end > time);
      const points = [[time, this.run.value(signal)], ...ahead];
      const line = { color: COLOURS[index], width: 1.4, dash: "dot" };
      return [{ x: points.map(([t]) => this.#date(t)), y: points.map(([, pct]) => pct), name, mode: "lines", line, showlegend: false }];
    });
  }

  #priceTraces() {
    const { outlook } = this.run;
    const used = this.prices.filter(([, name]) => this.#column(name).some((price) => price)).slice(0, MOST_LINES - 1);
    const forecasts = used.map(([name], index) => {
      const ahead = this.#ahead((outlook?.plan && outlook.forecast[name]?.price_per_kwh) || []);
      return { ...ahead, name, showlegend: false, line: { color: COLOURS[index], width: 1.4, dash: "dot" } };
    });
    const marginal = { ...this.#ahead(outlook?.plan?.price_per_kwh ?? []), name: "marginal, as planned", line: { color: INK, width: 1.4, dash: "dot" } };
    return [...this.#lines(used), ...forecasts, marginal].filter((trace) => trace.y.length > 0);
  }

  /** @param {string} id @param {Trace[]} traces @param {boolean} looksAhead @param {object} yaxis */
  #plot(id, traces, looksAhead, yaxis) {
    const { time } = this.run;
    const { seconds } = this.#history;
    const holder = byId(id);
    setChildren(byId(`${id}-legend`), traces.filter((trace) => trace.showlegend !== false).map(legendEntry));
    const left = Math.max(0, time - seconds);
    const right = looksAhead ? left + 2 * seconds : Math.max(time, left + seconds / 20);
    const axis = { fixedrange: true, gridcolor: "#eceff3", visible: traces.length > 0 };
    const now = { type: "line", x0: this.#date(time), x1: this.#date(time), yref: "paper", y0: 0, y1: 1, line: { color: INK, width: 1 } };
    const nothing = { text: id === "chosen" ? "Name a signal above, or click a device's reading." : "None in this run.", showarrow: false };
    const layout = {
      width: holder.clientWidth,
      height: holder.clientHeight,
      margin: { l: 38, r: 16, t: 6, b: 18 },
      font: { family: "system-ui, sans-serif", size: 10, color: SOFT },
      xaxis: { ...axis, type: "date", range: [this.#date(left), this.#date(right)], tickformat: right - left > 1200 ? "%H:%M" : "%H:%M:%S", hoverformat: "%H:%M:%S.%L", nticks: Math.round(holder.clientWidth / 75), tickangle: 0 },
      yaxis: { ...axis, automargin: true, hoverformat: ",.5~r", nticks: 5, ...yaxis },
      showlegend: false,
      hovermode: "x",
      shapes: looksAhead && traces.length > 0 ? [now] : [],
      annotations: traces.length > 0 ? [] : [{ ...nothing, xref: "paper", yref: "paper" }],
    };
    return Plotly.react(holder, traces.map((trace) => ({ ...trace, name: plain(trace.name) })), layout, CONFIG);
  }
}
