// The live one-line diagram. It is built once, and each element leaves a function that brings it up to date.

import { setText, svg } from "./dom.js";
import { KIND_COLOURS, number } from "./format.js";
import { layOut } from "./layout.js";

/** A larger network is drawn small, without its loads, and its figures show only when it is zoomed. */
const MOST_DETAILED_BUSES = 40;
const LIVE_PU = 0.1;
/** The least and the most size of a cell. */
const CELLS = { detailed: { width: [104, 170], height: [17, 30] }, dense: { width: [22, 60], height: [10, 24] } };
const MOST_NAME_CHARS = 11;
const CHAR_WIDTH = 6;
/** @type {Record<string, string>} */
const LETTERS = { battery: "B", engine: "G", renewable: "R", hydrogen: "H", grid: "~", motor: "M", balancer: "=", shunt: "C", fault: "!" };

/** @param {string} name */
const short = (name) => (name.length > MOST_NAME_CHARS ? `${name.slice(0, MOST_NAME_CHARS - 1)}\u2026` : name);

/** @param {number} value @param {number[]} range */
const within = (value, [least, most]) => Math.min(most, Math.max(least, value));

export class Diagram {
  /** @type {(() => void)[]} */ #updates = [];
  /** The power that the widest wire carries. */
  #widestKw = 1e-9;
  /** @type {string | null} */ selected = null;

  /** @param {SVGSVGElement} canvas @param {import("./run.js").Run} run */
  constructor(canvas, run) {
    const { network } = run;
    this.run = run;
    this.isDense = network.buses.length > MOST_DETAILED_BUSES;
    const { places, meshes, rows, columns } = layOut(network, this.isDense);
    const cell = CELLS[this.isDense ? "dense" : "detailed"];
    const { width, height } = canvas.getBoundingClientRect();
    const margin = this.isDense ? 40 : 20;
    this.width = within((width - 2 * margin) / columns, cell.width);
    this.height = within(height / (rows + 1), cell.height);
    this.places = places;
    /** The part of the plane that it covers. */
    this.box = { x: -margin, y: -this.height, width: columns * this.width + 2 * margin, height: (rows + 1) * this.height };

    canvas.classList.toggle("dense", this.isDense);
    canvas.replaceChildren(...(this.isDense ? meshes.map((edge) => this.#mesh(edge)) : []));
    network.buses.forEach(({ parent }, bus) => parent && canvas.append(this.#feeder(network.edges[parent.edge], parent.bus, bus)));
    places.forEach((place, bus) => canvas.append(...place.items.map((item) => (item.mesh ? this.#connector(item.mesh, bus, item.row) : this.#item(item, bus))), this.#bus(bus)));
    this.update();
  }

  update() {
    for (const update of this.#updates) update();
  }

  /** A group that can be clicked. `describe` gives its tooltip and its classes. @param {string} name @param {(SVGElement | false)[]} parts @param {() => [string, Record<string, boolean>]} describe */
  #element(name, parts, describe) {
    const title = svg("title");
    const group = svg("g", { "data-device": name, tabindex: this.isDense ? -1 : 0, role: "button", "aria-label": name }, title, ...parts);
    this.#updates.push(() => {
      const [text, states] = describe();
      const classes = Object.entries({ element: true, selected: name === this.selected, ...states });
      const wanted = classes.flatMap(([state, holds]) => (holds ? [state] : [])).join(" ");
      if (group.getAttribute("class") !== wanted) group.setAttribute("class", wanted);
      setText(title, text);
    });
    return group;
  }

  /** A name in bold, and a figure after or below it. @param {number} x @param {number} y @param {string} name */
  #label(x, y, name) {
    const figure = svg("tspan", { class: "figure", ...(this.isDense && { x, dy: 7.5 }) });
    return { figure, text: svg("text", { x, y }, svg("tspan", { class: "name" }, short(name)), " ", figure) };
  }

  /** A bus's voltage in words, whether it is dead or outside its band, and how far `off` towards that it is. @param {number} index */
  #voltage(index) {
    const { run } = this;
    const { name, dc } = run.network.buses[index];
    if (dc) {
      const poles = /** @type {const} */ (["pos_v", "neg_v"]).flatMap((pole) => (dc[pole] ? [{ v: run.value(`${name}.${pole}`), band: dc[pole] }] : []));
      const dead = poles.every(({ v }) => Math.abs(v) < LIVE_PU * dc.pole_v);
      return { text: poles.map(({ v }) => number(v)).join("/"), off: 0, dead, outside: !dead && poles.some(({ v, band }) => v < band[0] || v > band[1]) };
    }
    const live = ["va_pu", "vb_pu", "vc_pu"].map((phase) => run.value(`${name}.${phase}`)).filter((pu) => pu > LIVE_PU);
    const [low, high] = run.network.usual_pu;
    const worst = live.reduce((a, b) => (Math.abs(a - 1) > Math.abs(b - 1) ? a : b), live[0]);
    return { text: worst?.toFixed(3) ?? "", dead: run.value(`${name}.v_pu`) < LIVE_PU && live.length === 0, outside: worst < low || worst > high, off: Math.abs(worst - 1) / (high - 1) || 0 };
  }

  /** @param {number} index */
  #bus(index) {
    const { name, dc, loads } = this.run.network.buses[index];
    const { column, row, last } = this.places[index];
    const [x, y, reach] = [column * this.width, row * this.height, this.isDense ? 2 : this.height / 5];
    const d = `M${x},${y - reach}V${last * this.height + reach}`;
    const { figure, text } = this.isDense ? this.#label(x + 3, y - 2, name) : this.#label(x + 6, y + 4, name);
    const bar = svg("path", { class: "busbar", d });
    return this.#element(name, [svg("path", { class: "reach", d }), bar, text], () => {
      const { text: voltage, dead, outside, off } = this.#voltage(index);
      bar.style.setProperty("--off", `${Math.min(100, 100 * off).toFixed(0)}%`);
      const shown = dead ? "dead" : voltage;
      const kw = loads.reduce((total, load) => total + this.run.value(`${load}.p_kw`), 0);
      setText(figure, shown);
      const unit = dc ? " V" : " pu in its worst phase";
      return [`${name}: ${shown}${dead ? "" : unit}, load ${number(kw)} kW`, { dc: dc !== null, dead, outside }];
    });
  }

  /** @param {import("./layout.js").Item} item @param {number} bus */
  #item({ names, row }, bus) {
    const { run } = this;
    const [name] = names;
    const kind = run.network.kinds[name];
    const radius = this.isDense ? 4.5 : 7;
    const [x, y] = [this.places[bus].column * this.width, row * this.height];
    const centre = x + 2 * radius;
    const symbol =
      kind === "load"
        ? svg("path", { class: "symbol", d: `M${centre - 5},${y - 4.5}v9l10,-4.5Z` })
        : svg("circle", { class: "symbol", cx: centre, cy: y, r: radius, style: `--own: ${KIND_COLOURS[kind] ?? "#5b6675"}` });
    const letter = kind !== "load" && !this.isDense && svg("text", { class: "letter", x: centre, y: y + 3.4 }, LETTERS[kind] ?? "");
    const { figure, text } = this.#label(centre + radius + 3, y + radius / 2, names.length > 1 ? `${names.length} loads` : name);
    const parts = [svg("path", { class: "wire", d: `M${x},${y}H${centre}` }), symbol, letter, text];
    // Several loads are reached through their bus.
    return this.#element(names.length > 1 ? run.network.buses[bus].name : name, parts, () => {
      const kw = names.reduce((total, own) => total + run.value(`${own}.p_kw`), 0);
      const stale = names.some((own) => run.isStale(own));
      const manual = names.some((own) => Object.hasOwn(run.status.controllers, own));
      const tripped = run.value(`${name}.trip`) >= 0.5 || (kind === "fault" && run.value(`${name}.closed`) >= 0.5);
      const active = !(run.value(`${name}.online`) < 0.5 || run.value(`${name}.closed`) < 0.5);
      const power = kind === "shunt" || kind === "fault" ? "on" : number(kw);
      const shown = (stale && "stale") || (tripped && (kind === "fault" ? "shorted" : "tripped")) || (active ? power : "off");
      setText(figure, `${shown}${manual ? " (M)" : ""}`);
      return [`${names.join(", ")} (${kind}): ${shown === number(kw) ? `${shown} kW` : shown}`, { active, tripped, stale, manual, selected: names.includes(this.selected ?? "") }];
    });
  }

  /** From the edge's first bus. @param {Edge} edge */
  #flowKw({ name, mark, buses }) {
    const { run } = this;
    if (mark !== "cable") return (mark === "converter" ? -1 : 1) * run.value(`${name}.p_kw`);
    const bus = run.network.buses[buses[0]].name;
    return ["pos", "neg"].reduce((total, pole) => total + (run.value(`${name}.${pole}_a`) * run.value(`${bus}.${pole}_v`) || 0) / 1000, 0);
  }

  /** @param {Edge} edge @param {number} x @param {number} y */
  #mark({ name, mark }, x, y) {
    const size = this.isDense ? 2.5 : 5.5;
    const box = { x: x - size, y: y - size, width: 2 * size, height: 2 * size };
    const breaker = this.run.has(`${name}.closed`) && svg("rect", { class: "breaker", ...box, x: box.x - (mark === "transformer" ? 4 * size : 0) });
    if (mark === "transformer") {
      return [svg("circle", { class: "symbol", cx: x - size / 2, cy: y, r: size }), svg("circle", { cx: x + size / 2, cy: y, r: size }), breaker];
    }
    return mark === "converter" ? [svg("rect", { class: "symbol", ...box }), svg("path", { d: `M${x - size},${y + size}l${2 * size},${-2 * size}` })] : [breaker];
  }

  /**
   * @param {Edge} edge @param {string} d @param {number[]} labelAt @param {number[]} markAt
   * @param {number} sign 1 if its first bus is the left one
   * @param {string | null} far where it leads, if it closes a mesh
   */
  #edge(edge, d, [x, y], [markX, markY], sign, far) {
    const { run } = this;
    const { name } = edge;
    const wire = svg("path", { class: "wire", d });
    const figure = svg("text", { x, y: y + 4 });
    const backing = svg("rect", { class: "backing", x: x - 2, y: y - 4, height: 8 });
    const parts = [svg("path", { class: "reach", d }), wire, ...(this.isDense ? [] : [backing, figure]), ...this.#mark(edge, markX, markY)];
    return this.#element(name, parts, () => {
      const kw = sign * this.#flowKw(edge);
      const open = run.value(`${name}.closed`) < 0.5;
      const tripped = run.value(`${name}.trip`) >= 0.5;
      this.#widestKw = Math.max(this.#widestKw, Math.abs(kw) || 0);
      wire.style.strokeWidth = (1 + 3 * Math.sqrt(Math.abs(kw) / this.#widestKw || 0)).toFixed(1);
      const flow = kw < 0 ? `\u25c2 ${number(-kw)}` : `${number(kw)} \u25b8`;
      const shown = (open && "open") || (tripped && "tripped") || (number(kw) === "0" ? "0" : flow);
      setText(figure, far ? `${shown} ${short(far)}` : shown);
      backing.setAttribute("width", `${far ? 0 : 4 + CHAR_WIDTH * shown.length}`);
      const states = { open, tripped, mesh: far !== null, dc: edge.mark === "cable", dead: edge.buses.every((bus) => this.#voltage(bus).dead), stale: run.isStale(name) };
      return [`${name}: ${shown}${open || tripped ? "" : " kW"}`, states];
    });
  }

  /** @param {Edge} edge @param {number} from @param {number} to */
  #feeder(edge, from, to) {
    const [left, right, y] = [this.places[from].column * this.width, this.places[to].column * this.width, this.places[to].row * this.height];
    const markX = right - (this.isDense ? 6 : 14);
    return this.#edge(edge, `M${left},${y}H${right}`, [left + 12, y], [markX, y], edge.buses[0] === from ? 1 : -1, null);
  }

  /** One end of a line that closes a mesh, with the name of the other. @param {Edge} edge @param {number} bus @param {number} row */
  #connector(edge, bus, row) {
    const [x, y, isFirst] = [this.places[bus].column * this.width, row * this.height, edge.buses[0] === bus];
    const far = this.run.network.buses[edge.buses[isFirst ? 1 : 0]].name;
    return this.#edge(edge, `M${x},${y}h21`, [x + 24, y], [x + 14, y], isFirst ? 1 : -1, far);
  }

  /** @param {Edge} edge */
  #mesh(edge) {
    const [[x1, y1], [x2, y2]] = edge.buses.map((bus) => [this.places[bus].column * this.width, this.places[bus].row * this.height]);
    const bend = Math.min(x1, x2) === Math.max(x1, x2) ? this.width / 2 : 0;
    const [x, y] = [(x1 + x2 - bend) / 2, (y1 + y2) / 2];
    return this.#edge(edge, `M${x1},${y1}Q${x - bend / 2},${y} ${x2},${y2}`, [x + 9, y], [x, y], x1 <= x2 ? 1 : -1, "");
  }
}
