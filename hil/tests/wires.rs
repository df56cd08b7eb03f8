//! Both protocols, between a client and an emulated device.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use gridloop_hil::{BATTERY, Device, Emulation, LinkError, Protocol, Server};

const PATIENT: Duration = Duration::from_secs(20);

type Heard = Arc<Mutex<Vec<(u64, f64)>>>;

/// Notes each command, reads back its setpoints, and is slow to answer a power of 99 kW.
struct Echo(Heard, [f64; 2]);

impl Device for Echo {
    fn command(&mut self, time: Duration, setpoints: &[f64]) {
        self.0.lock().unwrap().push((time.as_secs(), setpoints[0]));
        self.1.copy_from_slice(setpoints);
        if setpoints[0] == 99.0 {
            std::thread::sleep(Duration::from_millis(1500));
        }
    }

    fn measure(&self) -> Vec<f64> {
        vec![self.1[0], self.1[1], 50.0]
    }
}

fn s(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

/// The wire is cut from 10 s to 20 s, and the device reverts after 3 s.
fn serve(protocol: Protocol) -> (Server, Heard) {
    let heard = Heard::default();
    let emulation =
        Emulation::new(&BATTERY, Box::new(Echo(heard.clone(), [0.0; 2])), Some(s(10)..s(20)), s(3));
    (protocol.serve(emulation).unwrap(), heard)
}

#[test]
fn a_cut_times_out_the_device_reverts_and_the_link_recovers() {
    for protocol in [Protocol::ModbusRtu, Protocol::Zmq] {
        let (server, heard) = serve(protocol);
        let mut link = protocol.connect(server.address(), &BATTERY, s(2)).unwrap();
        let mut readings = [0.0; 3];
        link.exchange(s(9), &[-12.5, 3.0], &mut readings).unwrap();
        assert_eq!(readings, [-12.5, 3.0, 50.0]);
        assert_eq!(link.exchange(s(10), &[1.0, 1.0], &mut readings), Err(LinkError::Timeout(s(2))));
        link.exchange(s(20), &[7.0, 0.0], &mut readings).unwrap();
        assert_eq!(*heard.lock().unwrap(), [(9, -12.5), (12, 0.0), (20, 7.0)]);
    }
}

#[test]
fn a_late_reply_is_never_taken_for_a_later_one() {
    for protocol in [Protocol::ModbusRtu, Protocol::Zmq] {
        let (server, _) = serve(protocol);
        let mut link = protocol.connect(server.address(), &BATTERY, s(1)).unwrap();
        let mut readings = [0.0; 3];
        assert!(link.exchange(s(1), &[99.0, 0.0], &mut readings).is_err());
        let answered =
            (2..9u32).find(|&p_kw| link.exchange(s(p_kw.into()), &[p_kw.into(), 0.0], &mut readings).is_ok());
        assert_eq!(readings[0], f64::from(answered.expect("the link recovers")));
    }
}

#[test]
fn what_is_not_a_number_never_reaches_the_device() {
    for protocol in [Protocol::ModbusRtu, Protocol::Zmq] {
        let (server, heard) = serve(protocol);
        let mut link = protocol.connect(server.address(), &BATTERY, PATIENT).unwrap();
        let outcome = link.exchange(s(1), &[0.0, f64::INFINITY], &mut [0.0; 3]);
        assert_eq!(outcome, Err(LinkError::Unsendable { point: "q_set_kvar", value: f64::INFINITY }));
        assert!(heard.lock().unwrap().is_empty());
    }
}

#[test]
fn the_zeromq_device_refuses_nonsense_and_goes_on() {
    let (server, _) = serve(Protocol::Zmq);
    let socket = zmq::Context::new().socket(zmq::REQ).unwrap();
    socket.set_rcvtimeo(20_000).unwrap();
    socket.connect(server.address()).unwrap();
    for (request, answer) in [
        ("hello", "\"error\""),
        (r#"{"protocol":2,"seq":1,"t_ns":0,"set":{}}"#, "protocol 2 is not spoken"),
        (r#"{"protocol":1,"seq":2,"t_ns":0,"set":{"p_set_kw":1}}"#, "q_set_kvar is missing"),
        (
            r#"{"protocol":1,"seq":3,"t_ns":0,"set":{"p_set_kw":1,"q_set_kvar":2}}"#,
            r#"{"seq":3,"values":{"p_kw":1.0,"q_kvar":2.0,"soc_pct":50.0}}"#,
        ),
    ] {
        socket.send(request, 0).unwrap();
        let reply = socket.recv_string(0).unwrap().unwrap();
        assert!(reply.contains(answer), "{reply}");
    }
}
