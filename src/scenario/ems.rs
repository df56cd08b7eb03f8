//! The `[ems]` table.

use std::time::Duration;

use gridloop_ems::{Goal, GridEvents, Horizon, NetworkModel, ReserveBase, Settings, TransitionSettings};
use gridloop_models::Microgrid;
use gridloop_models::network::{BranchKind, BranchSpec, BusSpec};
use gridloop_models::source::SourceSpec;
use gridloop_models::unit::UnitSpec;

use super::methods::{self, Remote};
use super::names::Names;
use super::timing::Delays;
use super::utility_events::{self, OpenAdr};
use super::{Purpose, given, goal, heat, read_steps, whole_steps};
use crate::input::{Fields, Range, parse_duration, show_duration};

const MOST_STEPS: usize = 10_000;
/// Runs of equal steps, in minutes: fine at first, and a day in all.
const USUAL_HORIZON: [(u32, u64); 4] = [(6, 5), (6, 15), (6, 30), (19, 60)];
/// The cone is exact only while losses cost something, even where energy is free.
const USUAL_LOSS_PRICE_PER_KWH: f64 = 0.001;
const NETWORKS: [(&str, NetworkModel); 8] = [
    ("three-phase", NetworkModel::ThreePhase),
    ("balanced", NetworkModel::Balanced),
    ("single-node", NetworkModel::SingleNode),
    ("lossless", NetworkModel::Lossless),
    ("linear", NetworkModel::Linear),
    ("linear-bus", NetworkModel::LinearBus),
    ("integrated", NetworkModel::Integrated),
    ("branch-flow", NetworkModel::BranchFlow),
];

/// When a plan takes effect at pace `max`.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Latency {
    Fixed(Duration),
    /// After as long as it really took.
    Measured,
}

/// The EMS and its place in the loop.
#[derive(Clone, Debug)]
pub(crate) struct Ems {
    pub(crate) settings: Settings,
    pub(crate) deadline: Duration,
    pub(crate) latency: Latency,
    /// The wall time after which a run at pace `max` gives up waiting for one plan.
    pub(crate) wait_limit: Duration,
    /// How many times longer the target computer takes than this one.
    pub(crate) slowdown: f64,
    pub(crate) delays: Delays,
    /// Whether to run again without lateness, to see what it cost.
    pub(crate) has_baseline: bool,
    pub(crate) transitions: Option<TransitionSettings>,
    /// Until this time on the profiles' clock, it gives no commands.
    pub(crate) begins_at: Duration,
    pub(crate) remotes: Vec<Remote>,
    pub(crate) openadr: Option<OpenAdr>,
    pub(super) events: GridEvents,
    pub(super) perfect_foresight: bool,
}

impl Ems {
    /// The same, with every plan landing at once.
    pub(crate) fn punctual(self) -> Self {
        Self { latency: Latency::Fixed(Duration::ZERO), delays: Delays::default(), ..self }
    }
}

/// A process that takes the EMS's place.
#[derive(Clone, Debug)]
pub(crate) struct Controller {
    /// Where the run listens for it.
    pub(crate) address: String,
    pub(crate) cycle: Duration,
    /// The wall time after which it counts as silent.
    pub(crate) wait_limit: Duration,
    pub(crate) on_silence: OnSilence,
    pub(crate) delays: Delays,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OnSilence {
    Abort,
    Hold,
    SafeRule,
}

/// What `method` can say.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Choice {
    Mpc,
    DayAhead,
    Distributed,
    Online,
    Greedy,
    PriceResponse,
    External,
    None,
}

const METHODS: [(&str, Choice); 8] = [
    ("mpc", Choice::Mpc),
    ("day-ahead", Choice::DayAhead),
    ("distributed", Choice::Distributed),
    ("online", Choice::Online),
    ("greedy", Choice::Greedy),
    ("price-response", Choice::PriceResponse),
    ("external", Choice::External),
    ("none", Choice::None),
];

pub(super) fn read(
    root: &Fields,
    grid: &Microgrid,
    names: &Names,
    step: Duration,
    purpose: Purpose,
) -> (Option<Ems>, Option<Controller>) {
    let ems = root.table("ems");
    let usual = if ems.is_present() || purpose == Purpose::Plan { Choice::Mpc } else { Choice::None };
    let method = ems.choice("method", &METHODS).or(usual);
    let is_external = method == Choice::External;
    let is_on = !is_external && method != Choice::None && purpose != Purpose::Emulate;
    let in_loop = method != Choice::None && matches!(purpose, Purpose::Check | Purpose::Run);
    let usual_cycle =
        if is_external { whole_steps(Duration::from_secs(1), step) } else { Duration::from_secs(300) };
    let cycle = read_steps(&ems, "cycle", usual_cycle, if in_loop { step } else { Duration::ZERO });
    let deadline = ems.period("deadline").or(cycle);
    if deadline > cycle && !cycle.is_zero() && !is_external {
        ems.refuse(
            "deadline",
            format_args!("is out of range; allowed: up to one cycle, {}", show_duration(cycle)),
        );
    }
    let latency =
        ems.parsed("latency", "a duration or \"measured\"", Latency::Measured, |text| match text.trim() {
            "measured" => Ok(Latency::Measured),
            text => parse_duration(text)
                .map(Latency::Fixed)
                .map_err(|reason| format!("{reason}, or \"measured\"")),
        });
    let slowdown = ems.number("slowdown", Range::within(0.001, 1e6)).optional();
    let latency =
        latency.or(if slowdown.is_some() { Latency::Measured } else { Latency::Fixed(Duration::ZERO) });
    if slowdown.is_some() && matches!(latency, Latency::Fixed(_)) {
        ems.refuse("slowdown", "scales a measured latency, and this one is fixed");
    }
    let settings =
        settings(&ems, method, if is_external { Duration::ZERO } else { cycle }, grid, names, purpose);
    let read = Ems {
        events: utility_events::limits(&ems, if is_on { settings.network } else { NetworkModel::BranchFlow }),
        openadr: utility_events::openadr(&ems),
        remotes: methods::remotes(&ems, grid),
        begins_at: ems.delay("begins_at").or(Duration::ZERO),
        settings,
        deadline,
        latency,
        slowdown: slowdown.unwrap_or(1.0),
        delays: Delays::read(&ems),
        has_baseline: ems.flag("baseline").or(false),
        transitions: transitions(&ems, grid),
        wait_limit: ems.period("wait_limit").or(Duration::from_secs(if is_external { 60 } else { 600 })),
        perfect_foresight: ems.flag("perfect_foresight").or(false),
    };
    if is_on && purpose == Purpose::Run && !read.settings.given.is_empty() {
        ems.refuse("given", "holds for one horizon only, so it suits `plan` but not `run`");
    }
    if !is_on && purpose == Purpose::Plan {
        ems.refuse("method", "leaves nothing to plan with");
    }
    if is_on && purpose != Purpose::PowerFlow {
        check_grid(&ems, &read.settings, grid);
        methods::check(&ems, &read.settings, grid);
        goal::check(&ems, &read.settings);
        heat::check(&ems, &read.settings, grid);
    }
    let policies =
        [("abort", OnSilence::Abort), ("hold", OnSilence::Hold), ("safe-rule", OnSilence::SafeRule)];
    let controller = Controller {
        address: ems.text("address").or("127.0.0.1:5555".to_owned()),
        cycle,
        wait_limit: read.wait_limit,
        delays: read.delays.clone(),
        on_silence: ems.choice("on_silence", &policies).or(OnSilence::Abort),
    };
    (is_on.then_some(read), is_external.then_some(controller))
}

fn transitions(ems: &Fields, grid: &Microgrid) -> Option<TransitionSettings> {
    let reconnect_after = ems.delay("reconnect_after").or(Duration::from_secs(300));
    let pickup_every = ems.period("pickup_every").or(Duration::from_secs(5));
    let mut breakers = (0..grid.branches.len())
        .filter(|&index| grid.branches[index].switch.as_ref().is_some_and(|switch| switch.is_pcc));
    let breaker = breakers.next()?;
    if let Some(second) = breakers.next().filter(|_| ems.is_present()) {
        ems.refuse_all(format_args!(
            "knows one point of common coupling, and {} is a second",
            grid.branches[second].name
        ));
    }
    Some(TransitionSettings { breaker, reconnect_after, pickup_every })
}

fn settings(
    ems: &Fields,
    method: Choice,
    cycle: Duration,
    grid: &Microgrid,
    names: &Names,
    purpose: Purpose,
) -> Settings {
    let is_one_step = matches!(method, Choice::Online | Choice::Greedy | Choice::PriceResponse);
    let (horizon, is_all_dc) = (horizon(ems, cycle), grid.buses.is_empty());
    let horizon = if is_one_step { Horizon::new([cycle]) } else { horizon };
    let dispatch = ems.period("dispatch_horizon").or(Duration::from_secs(7200));
    let v_min = ems.number("v_min_pu", Range::within(0.7, 1.5)).or(0.95);
    let v_max = ems.number("v_max_pu", Range::within(0.7, 1.5)).or(1.05);
    let margin = ems.number("v_margin_pu", Range::within(0.0, 0.2)).or(0.0);
    if v_min + margin >= v_max - margin {
        ems.refuse_all(format_args!(
            "has no voltage between v_min_pu = {v_min} and v_max_pu = {v_max} with v_margin_pu = {margin}"
        ));
    }
    let network = ems.choice("network", &NETWORKS).or(match method {
        Choice::Distributed | Choice::Online | Choice::Greedy => NetworkModel::BranchFlow,
        _ => NetworkModel::ThreePhase,
    });
    let bases = [
        ("generation", ReserveBase::Generation),
        ("load-and-renewables", ReserveBase::LoadAndRenewables),
        ("load", ReserveBase::Load),
    ];
    let period =
        ems.period("horizon_ends_every").optional().filter(|period| !period.is_zero() && !is_one_step);
    if period.is_some_and(|period| period > horizon.end()) {
        ems.refuse(
            "horizon_ends_every",
            format_args!("is beyond the horizon, which ends at {}", show_duration(horizon.end())),
        );
    } else if period
        .is_some_and(|period| period.as_nanos().checked_rem(cycle.as_nanos()).is_some_and(|rest| rest > 0))
    {
        ems.refuse(
            "horizon_ends_every",
            format_args!("is no whole number of cycles of {}", show_duration(cycle)),
        );
    }
    let is_followed_through = matches!(method, Choice::DayAhead | Choice::Distributed);
    let (goal, commits) = (goal::read(ems, grid), ems.flag("commitment").or(true));
    // A sum over the horizon can be judged only by a dispatch that sees all of it.
    let is_seen_through =
        network == NetworkModel::Integrated || matches!(goal, Goal::Goals(_) | Goal::Least(_));
    Settings {
        method: methods::read(ems, method, grid, names),
        cycle,
        plan_every: ems.period("plan_every").or(if is_followed_through { horizon.end() } else { cycle }),
        keeps_end_levels: !is_one_step,
        reports_welfare: ems.choice("sense", &[("min", false), ("max", true)]).or(false) && !is_all_dc,
        loss_price_per_kwh: ems
            .number("loss_price_per_kwh", Range::NOT_NEGATIVE)
            .or(USUAL_LOSS_PRICE_PER_KWH),
        free_load_reactive: ems.choice("load_reactive", &[("tied", false), ("free", true)]).or(false),
        period,
        dispatch_horizon: if is_seen_through { horizon.end() } else { dispatch },
        network,
        commits,
        goal,
        rating_margin: ems.percent("rating_margin_pct", Range::within(0.0, 90.0)).or(0.0),
        opens_below: ems.percent("open_below_pct", Range::PERCENT).or(0.05),
        may_open: heat::may_open(ems, grid, names),
        derating_degc: heat::derating_degc(ems, grid),
        carries_shares: ems.choice("battery_levels", &[("energy", false), ("share", true)]).or(false),
        has_linear_ageing: ems.choice("ageing", &[("exact", false), ("linear", true)]).or(false),
        robust: heat::robust(ems, grid),
        reserve_window: ems.period("reserve_window").optional(),
        co2_price_per_t: ems.number("co2_price_per_t", Range::POSITIVE).or(37.0),
        has_chords: ems.choice("quadratic", &[("exact", false), ("chords", true)]).or(false),
        most_running: ems.count("max_running", 1, 1_000_000).optional().map(|count| count as usize),
        reserve_base: ems.choice("reserve_of", &bases).or(ReserveBase::Generation),
        gap: ems.number("gap", Range::within(0.0, 0.5)).or(if is_all_dc { 0.0 } else { 0.005 }),
        reserve: ems.percent("reserve_pct", Range::PERCENT).or(0.0),
        loss_allowance: ems.percent("loss_pct", Range::PERCENT).or(0.0),
        v_limits_pu: (v_min + margin, v_max - margin),
        inverter_reactive: ems.flag("inverter_reactive").or(true),
        free_phase_currents: ems
            .choice("inverter_currents", &[("balanced", false), ("free", true)])
            .or(false),
        shed_price_per_kwh: ems.number("shed_price_per_kwh", Range::POSITIVE).optional(),
        emergency_price: ems.number("emergency_price", Range::POSITIVE).optional(),
        q_aux_price_per_kvar: ems.number("q_aux_price_per_kvar", Range::POSITIVE).or(10.0),
        q_aux_threshold_kvar: ems.number("q_aux_threshold_kvar", Range::POSITIVE).or(1.0),
        most_rounds: ems.count("max_rounds", 1, 100).or(5) as usize,
        most_nodes: ems.count("max_nodes", 0, 1_000_000_000).or(if is_all_dc { 1000 } else { 10_000 })
            as usize,
        most_iterations: ems.count("max_iterations", 1, 100_000).or(if is_all_dc { 500 } else { 200 })
            as usize,
        steady_storage: ems.flag("steady_storage").or(true),
        allows_overlap: ems.flag("relaxed_batteries").or(false) && purpose == Purpose::Plan,
        given: given::read(&ems.table("given"), horizon.steps(), grid, names),
        horizon,
    }
}

fn horizon(ems: &Fields, cycle: Duration) -> Horizon {
    let parse = |text: &str| {
        let (count, length) = text.split_once(['x', 'X']).unwrap_or(("1", text));
        let count = count.trim().parse::<usize>().ok().filter(|count| (1..=MOST_STEPS).contains(count));
        let length = parse_duration(length).ok().filter(|length| !length.is_zero());
        count
            .zip(length)
            .ok_or_else(|| format!("is not a run of 1 to {MOST_STEPS} steps, as in \"6 x 5min\""))
    };
    let usual = USUAL_HORIZON.map(|(count, minutes)| {
        let usual_length = Duration::from_secs(60 * minutes);
        let length = usual_length.max(cycle);
        ((usual_length * count).div_duration_f64(length).ceil() as usize, length)
    });
    let runs = ems.list("horizon", parse).filter(|runs| !runs.is_empty()).unwrap_or(usual.to_vec());
    let steps: usize = runs.iter().map(|run| run.0).sum();
    if steps > MOST_STEPS {
        ems.refuse("horizon", format_args!("has {steps} steps; allowed: up to {MOST_STEPS}"));
    } else if runs[0].1 < cycle {
        ems.refuse(
            "horizon",
            format_args!("begins with a step shorter than the cycle, {}", show_duration(cycle)),
        );
    }
    Horizon::new(
        runs.into_iter().flat_map(|(count, length)| std::iter::repeat_n(length, count)).take(MOST_STEPS),
    )
}

/// Refuses a grid that the formulation makes no sense for.
fn check_grid(ems: &Fields, settings: &Settings, grid: &Microgrid) {
    if let Some(bus) = grid.buses.iter().find(|bus| bus.phases != [true; 3] && settings.network.is_balanced())
    {
        ems.refuse("network", format_args!("needs three phases everywhere, and bus {} has fewer", bus.name));
    }
    let is_partial =
        |branch: &&BranchSpec| matches!(&branch.kind, BranchKind::Line(line) if line.phases[0].len() < 3);
    if let Some(line) = grid.branches.iter().find(is_partial).filter(|_| settings.network.is_balanced()) {
        ems.refuse(
            "network",
            format_args!("needs three phases everywhere, and line {} has fewer", line.name),
        );
    }
    for key in ["v_min_pu", "v_max_pu", "v_margin_pu"]
        .into_iter()
        .filter(|key| grid.buses.is_empty() && ems.get(key).is_some())
    {
        ems.refuse(key, "is for AC buses; a DC bus has min_v and max_v");
    }
    if !settings.given.va_pu.is_empty() && !settings.network.is_linearised() {
        ems.refuse("given", "has va_pu, which only a linearised network can be given");
    }
    let band = |bus: &BusSpec| settings.band_pu(bus);
    for bus in grid.buses.iter().filter(|bus| bus.limits_pu != (None, None) && band(bus).0 >= band(bus).1) {
        ems.refuse_all(format_args!(
            "leaves bus {} no voltage between {} and {} pu",
            bus.name,
            band(bus).0,
            band(bus).1
        ));
    }
    let is_outside = |unit: &&UnitSpec| {
        let is_outside = |(low, high): (f64, f64)| unit.initial.v_pu < low || unit.initial.v_pu > high;
        matches!(unit.source, SourceSpec::Utility(_))
            && grid.buses.get(unit.bus).map(band).is_some_and(is_outside)
    };
    if let Some(source) = grid
        .units
        .iter()
        .find(is_outside)
        .filter(|_| !matches!(settings.network, NetworkModel::SingleNode | NetworkModel::Lossless))
    {
        let (name, v_pu, (low, high)) = (&source.name, source.initial.v_pu, band(&grid.buses[source.bus]));
        ems.refuse_all(format_args!(
            "cannot keep the voltage band of {low} to {high} pu, since the source {name} holds {v_pu} pu"
        ));
    }
    if !grid.buses.is_empty() && !grid.units.iter().any(|unit| unit.coupling.forms_grid()) {
        ems.refuse_all(
            "needs a source, a genset or an inverter with control = \"forming\" to hold up the grid",
        );
    }
    let utilities = || {
        grid.units.iter().filter_map(|unit| {
            if let SourceSpec::Utility(utility) = &unit.source { Some(utility) } else { None }
        })
    };
    if utilities().count() > 1
        && utilities().any(|utility| !(utility.import_kw + utility.export_kw).is_finite())
    {
        ems.refuse_all("could trade without end between sources; give each of them import_kw and export_kw");
    }
}
