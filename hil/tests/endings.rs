//! The safe state after the endings that no command line can bring about.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use gridloop_hil::{Driver, Exchange, Guard, Limit, LinkError, SafeState, Sensors, Station, Status, Worker};

const PATIENT: Duration = Duration::from_secs(60);
const SAFE: f64 = 1.0;
const FATAL: f64 = 9.0;

/// Tells of each setpoint, and panics at one.
struct Spy(Sender<f64>);

impl Driver for Spy {
    fn connect(&mut self) -> Result<(), LinkError> {
        Ok(())
    }

    fn status(&mut self) -> Result<Status, LinkError> {
        Ok(Status::new())
    }

    fn measure(&mut self, _: Duration, _: &mut [Option<f64>]) -> Result<(), LinkError> {
        Ok(())
    }

    fn control(
        &mut self,
        _: Duration,
        setpoints: &mut [f64],
        _: &[f64],
        _: Duration,
    ) -> Result<(), LinkError> {
        self.0.send(setpoints[0]).unwrap();
        assert_ne!(setpoints[0], FATAL);
        Ok(())
    }
}

/// Two devices that have both been sent 5.
fn live_link(stop: &Arc<AtomicBool>) -> (Worker, [Receiver<f64>; 2]) {
    let mut stations = Vec::new();
    let heard = [(); 2].map(|()| {
        let (told, heard) = channel();
        let guard =
            Guard::new(vec![Limit { min: 0.0, max: 10.0, slew_per_s: f64::INFINITY, safe: SAFE }], true);
        stations.push(Station::new(
            Box::new(Spy(told)),
            guard,
            Sensors::default(),
            Duration::from_secs(1),
            PATIENT,
            true,
        ));
        heard
    });
    let worker = Worker::spawn(stations, stop.clone()).unwrap();
    for (station, heard) in heard.iter().enumerate() {
        worker.begin(Exchange { wanted: vec![5.0], ..Exchange::new(station, 1, 0) });
        worker.finish(PATIENT).unwrap();
        assert_eq!(heard.try_recv(), Ok(5.0));
    }
    (worker, heard)
}

#[test]
fn a_panic_of_the_plant_leaves_every_device_safe() {
    let (worker, heard) = live_link(&Arc::default());
    let plant = std::thread::spawn(move || {
        let _held = worker;
        panic!("a fault in the plant");
    });
    assert!(plant.join().is_err());
    assert_eq!(heard.map(|heard| heard.try_recv()), [Ok(SAFE); 2]);
}

#[test]
fn a_panic_of_a_driver_leaves_every_device_safe() {
    let (mut worker, heard) = live_link(&Arc::default());
    worker.begin(Exchange { wanted: vec![FATAL], ..Exchange::new(0, 1, 0) });
    assert!(worker.finish(PATIENT).is_err());
    assert_eq!(worker.close(), [SafeState::Confirmed, SafeState::Confirmed]);
    assert_eq!(heard.map(|heard| heard.try_iter().last()), [Some(SAFE); 2]);
}

#[test]
fn a_stop_makes_devices_safe_while_the_plant_hangs() {
    let stop = Arc::default();
    let (_worker, heard) = live_link(&stop);
    stop.store(true, Ordering::Relaxed);
    assert_eq!(heard.map(|heard| heard.recv_timeout(PATIENT)), [Ok(SAFE); 2]);
}
