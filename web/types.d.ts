// What the server sends the page, and the part of plotly.js that it uses.

declare const Plotly: {
  react(holder: HTMLElement, traces: object[], layout: object, config: object): Promise<unknown>;
};

type Band = [number, number];

interface SignalRow {
  name: string;
  unit: string;
  command: boolean;
}

interface Bus {
  name: string;
  dc: { pole_v: number; pos_v: Band | null; neg_v: Band | null } | null;
  parent: { edge: number; bus: number } | null;
  units: string[];
  loads: string[];
}

interface Edge {
  name: string;
  buses: number[];
  mark: "none" | "transformer" | "switch" | "cable" | "converter";
}

interface Network {
  buses: Bus[];
  edges: Edge[];
  /** Every bus, after its parent. */
  order: number[];
  usual_pu: Band;
  frequency_hz: number;
  kinds: Record<string, string>;
  signals: SignalRow[];
  /** The buses of the grid-forming units. */
  forming: string[];
  battery_kwh: Record<string, number>;
  tank_nm3: Record<string, number>;
  cycle_s: number | null;
}

interface Binding {
  device: string;
  element: string;
  link: string;
  url: string;
  emulated: boolean;
  armed: boolean;
  in_loop: boolean;
  state: "waiting" | "ok" | "failing" | "stale";
  error: string | null;
  reading_age_s: number;
  counts: { exchanges: number; timeouts: number; errors: number; missed: number };
}

interface RunEvent {
  id: number;
  t_s: number;
  source: string;
  text: string;
}

interface Cycle {
  cycle: number;
  t_s: number;
  rung: string;
  solve_s?: number;
  latency_s?: number;
}

interface Status {
  scenario: string;
  state: "running" | "paused" | "ended";
  pace: string;
  t_s: number;
  start_s: number;
  duration_s: number;
  step_s: number;
  silent_s: number;
  overruns: number;
  verdict: string | null;
  reason: string | null;
  ems: {
    cycles: number;
    fallbacks: number;
    deadline_misses: number;
    deadline_s: number;
    last_latency_s: number | null;
    open_since_s: number | null;
  } | null;
  plans: number;
  bindings: Binding[];
  expectations: { name: string; passed?: boolean; message: string }[];
  controllers: Record<string, string>;
  faults: Record<string, { kind: string; until_s: number | null }>;
}

type Message =
  | { type: "signals"; signals: SignalRow[] }
  | { type: "frame"; t_s: number; values: number[] }
  | ({ type: "status"; events: RunEvent[]; cycles: Cycle[] } & Status)
  | { type: "error"; error: string };

interface Outlook {
  t_s: number[];
  end_s: number;
  forecast: Record<string, { available_kw?: number[]; price_per_kwh?: number[] }>;
  plan: {
    load_kw: number[];
    price_per_kwh: number[] | null;
    units: Record<string, { p_kw: number[]; level_kwh: number[] | null }>;
  } | null;
}

interface Past {
  t_s: number[];
  values: Record<string, number[]>;
  min?: Record<string, number[]>;
  max?: Record<string, number[]>;
}

interface Description {
  name: string;
  kind: string;
  bus: string | null;
  kw: number | null;
  kwh: number | null;
  first_controller: string;
  signals: Record<string, { unit: string; command: boolean; min?: number; max?: number }>;
}
