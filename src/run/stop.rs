//! The one flag that ends a run early. Links see it too, and make their devices safe at once.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1};
use signal_hook::iterator::Signals;

/// By this reason the Python sweep tells a run that it has to repeat.
const INTERRUPTED: &str = "the run was interrupted";
/// How long a second signal still waits for the safe states.
const LAST_WAIT: Duration = Duration::from_secs(10);
const LOOK_EVERY: Duration = Duration::from_millis(20);

#[derive(Clone, Default)]
pub(crate) struct Stop {
    pub(super) flag: Arc<AtomicBool>,
    reason: Arc<OnceLock<String>>,
    has_live_devices: Arc<AtomicBool>,
    /// Whether an operator has asked for an orderly end, which a plant that waits for its controller has to hear of.
    pub(super) is_ending: Arc<AtomicBool>,
}

impl Stop {
    /// The first signal asks the run to end in order. A second ends the process, once devices are safe.
    pub(super) fn on_signals() -> std::io::Result<Self> {
        let (stop, mut signals) =
            (Self::default(), Signals::new([SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGUSR1])?);
        let own = stop.clone();
        let watch = move || {
            for (count, signal) in signals.forever().enumerate() {
                own.request(if signal == SIGUSR1 { "emergency stop, by SIGUSR1" } else { INTERRUPTED });
                if count > 0 && signal != SIGUSR1 {
                    let began = Instant::now();
                    while own.has_live_devices.load(Ordering::Relaxed) && began.elapsed() < LAST_WAIT {
                        std::thread::sleep(LOOK_EVERY);
                    }
                    std::process::exit(3);
                }
            }
        };
        std::thread::Builder::new().name("signals".into()).spawn(watch)?;
        Ok(stop)
    }

    /// The first reason stands.
    pub(crate) fn request(&self, reason: &str) {
        self.reason.get_or_init(|| reason.to_owned());
        self.flag.store(true, Ordering::Relaxed);
    }

    /// Fails with the reason, once there is one.
    pub(super) fn check(&self) -> Result<(), String> {
        self.reason.get().map_or(Ok(()), |reason| Err(reason.clone()))
    }

    /// Says whether any outside device may be out of its safe state.
    pub(super) fn set_live_devices(&self, are_live: bool) {
        self.has_live_devices.store(are_live, Ordering::Relaxed);
    }
}
