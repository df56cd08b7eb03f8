//! What telemetry costs the plant: `just bench-clients`.
//!
//! One run of `cigre-mv` at 1 ms in real time has, by turns, no client and 100 that take every signal ten
//! times a second. One of those never reads, and stays connected to the end.

use std::error::Error;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use tungstenite::WebSocket;

const CLIENTS: usize = 100;
const ROUNDS: usize = 12;
const TURN: Duration = Duration::from_secs(5);
const RUN: &str = "run cigre-mv --pace realtime --duration 10min --listen 0 --out run --set start=12h \
                   --set plant.mode=dynamic --set plant.step=1ms --set ems.method=none";

type Outcome<T> = Result<T, Box<dyn Error>>;

fn request(address: &str, line: &str) -> Outcome<String> {
    let (mut stream, mut answer) = (TcpStream::connect(address)?, String::new());
    write!(stream, "{line} HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n")?;
    stream.read_to_string(&mut answer)?;
    Ok(answer)
}

fn figure(text: &str, name: &str) -> Outcome<f64> {
    let rest = text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next());
    Ok(rest.ok_or_else(|| format!("there is no {name}"))?.parse()?)
}

/// The steps so far, and their wall time.
fn steps(address: &str) -> Outcome<(f64, f64)> {
    let metrics = request(address, "GET /metrics")?;
    Ok((figure(&metrics, "gridloop_steps_total")?, figure(&metrics, "gridloop_step_seconds_total")?))
}

fn subscribe(address: &str) -> Outcome<WebSocket<TcpStream>> {
    let stream = TcpStream::connect(address)?;
    stream.set_read_timeout(Some(TURN))?;
    Ok(tungstenite::client(format!("ws://{address}/ws?rate_hz=10"), stream)?.0)
}

/// The mean step in microseconds while `readers` clients read, and the frames a second that each of them got.
fn turn(address: &str, readers: usize) -> Outcome<(f64, f64)> {
    let mut clients = (0..readers).map(|_| subscribe(address)).collect::<Outcome<Vec<_>>>()?;
    clients.iter_mut().try_for_each(|client| client.read().map(drop))?;
    let (before, began, mut frames) = (steps(address)?, Instant::now(), 0.0);
    if clients.is_empty() {
        std::thread::sleep(TURN);
    }
    while began.elapsed() < TURN {
        clients.iter_mut().try_for_each(|client| client.read().map(drop))?;
        frames += 1.0;
    }
    let after = steps(address)?;
    Ok((1e6 * (after.1 - before.1) / (after.0 - before.0), frames / began.elapsed().as_secs_f64()))
}

fn measure(address: &str, process: u32) -> Outcome<()> {
    let _stalled = subscribe(address)?;
    let mut ratios = Vec::new();
    println!("round  step alone  with clients  frames a second  memory");
    for round in 1..=ROUNDS {
        let ((alone_us, _), (watched_us, rate_hz)) = (turn(address, 0)?, turn(address, CLIENTS - 1)?);
        let resident_mb =
            figure(&std::fs::read_to_string(format!("/proc/{process}/status"))?, "VmRSS:")? / 1e3;
        println!("{round:>5} {alone_us:>8.1} us {watched_us:>10.1} us {rate_hz:>16.1} {resident_mb:>5.1} MB");
        ratios.push(watched_us / alone_us);
    }
    ratios.sort_by(f64::total_cmp);
    let (least, median, most) = (ratios[0], ratios[ROUNDS / 2], ratios[ROUNDS - 1]);
    println!("with clients, a step takes {median:.3} times as long (median; {least:.2} to {most:.2})");
    Ok(())
}

fn main() -> Outcome<()> {
    let scratch = tempfile::tempdir()?;
    let mut run = Command::new(env!("CARGO_BIN_EXE_gridloop"))
        .args(RUN.split_whitespace())
        .current_dir(scratch.path())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()?;
    let mut log = BufReader::new(run.stderr.take().ok_or("it has no log")?).lines().map_while(Result::ok);
    let url = log.find_map(|line| line.strip_prefix("control room on http://").map(String::from));
    let outcome = measure(url.ok_or("the run did not start")?.trim_end_matches('/'), run.id());
    run.kill()?;
    run.wait()?;
    outcome
}
