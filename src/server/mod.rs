//! The control room's server: its page, the HTTP API, WebSocket telemetry and metrics, on one thread.

mod bindings;
mod devices;
mod forecast;
mod gate;
mod history;
mod metrics;
mod obix;
mod page;
mod refusal;
mod request;
mod run;
mod site;
mod stream;

pub(crate) use bindings::Bindings;
pub(crate) use site::Site;

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use axum::extract::DefaultBodyLimit;
use axum::routing::{any, get, post, put};
use axum::serve::ListenerExt;
use axum::{Extension, Router, middleware};
use tokio::sync::{Mutex, Semaphore, watch};

use crate::access::{Access, Grant};
use crate::run::{Board, Desk, Done, Order, Summary};
use refusal::Refusal;

const MOST_BODY_BYTES: usize = 64 << 10;
const MOST_STREAMS: usize = 256;
/// What the system holds for a client. With more, a slow one would get old frames instead of losing them.
const SEND_BUFFER_BYTES: usize = 64 << 10;
const READ_NEWS_EVERY: Duration = Duration::from_millis(100);
/// How long clients get to take the last frame.
const FAREWELL: Duration = Duration::from_secs(1);

/// What every request works on.
struct Room {
    site: Site,
    desk: Desk,
    access: Access,
    bindings: Mutex<Bindings>,
    streams: Arc<Semaphore>,
    /// One reader of the recording at a time, so that the plant keeps a core.
    reading: Arc<Semaphore>,
    is_closing: watch::Sender<bool>,
}

type Shared = axum::extract::State<Arc<Room>>;
type Caller = Extension<Arc<Grant>>;

impl Room {
    fn board(&self) -> &Board {
        &self.desk.board
    }

    async fn order(&self, order: Order, grant: &Grant) -> Result<Done, Refusal> {
        self.desk.give(order, grant.name.clone()).await.map_err(Refusal::Conflict)
    }
}

pub(crate) struct Server {
    pub(crate) address: SocketAddr,
    room: Arc<Room>,
    thread: JoinHandle<()>,
}

/// Where a browser on this computer finds a server that listens at `address`.
pub(crate) fn local_url(mut address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    format!("http://{address}/")
}

fn routes(room: &Arc<Room>) -> Router {
    let device = Router::new()
        .route("/", get(devices::describe))
        .route("/status", get(devices::status))
        .route("/measurement", get(devices::measurement))
        .route("/control", get(devices::commands).post(devices::control))
        .route("/controller", get(devices::controller).put(devices::assign))
        .route("/fault", put(devices::inject).delete(devices::clear))
        .route("/history", get(history::of_device))
        .route("/forecast", get(forecast::of_device));
    let api = Router::new()
        .route("/run", get(run::status))
        .route("/run/pause", post(run::pause))
        .route("/run/resume", post(run::resume))
        .route("/run/step", post(run::step))
        .route("/run/pace", put(run::pace))
        .route("/run/end", post(run::end))
        .route("/run/estop", post(run::estop))
        .route("/events", get(run::events))
        .route("/cycles", get(run::cycles))
        .route("/plan", get(forecast::plan))
        .route("/signals", get(run::signals))
        .route("/history", get(history::of_signals))
        .route("/devices", get(devices::list))
        .nest("/devices/{device}", device)
        .route("/bindings", get(bindings::list))
        .route("/bindings/{device}", put(bindings::add).delete(bindings::remove));
    Router::new()
        .nest("/api", api)
        .route("/obix", any(obix::answer))
        .route("/obix/", any(obix::answer))
        .route("/obix/{*path}", any(obix::answer))
        .route("/ws", get(stream::upgrade))
        .route("/metrics", get(metrics::metrics))
        .route("/page/network", get(page::network))
        .route_layer(middleware::from_fn_with_state(room.clone(), gate::authenticate))
        .route("/", get(page::index))
        .route("/page/{file}", get(page::file))
        .route("/openapi.json", get(page::openapi))
        .layer(DefaultBodyLimit::max(MOST_BODY_BYTES))
        .layer(middleware::from_fn_with_state(room.clone(), gate::check_origin))
        .layer(middleware::map_response(refusal::as_json))
        .with_state(room.clone())
}

impl Server {
    pub(crate) fn start(
        listener: TcpListener,
        site: Site,
        desk: Desk,
        access: Access,
        bindings: Bindings,
    ) -> io::Result<Self> {
        let address = listener.local_addr()?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        listener.set_nonblocking(true)?;
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
        let listener = listener.tap_io(|stream| {
            // Without this, a small frame can wait 40 ms for an acknowledgement.
            let _ = stream.set_nodelay(true);
            let _ = socket2::SockRef::from(&*stream).set_send_buffer_size(SEND_BUFFER_BYTES);
        });
        let room = Arc::new(Room {
            bindings: Mutex::new(bindings),
            site,
            desk,
            access,
            streams: Arc::new(Semaphore::new(MOST_STREAMS)),
            reading: Arc::new(Semaphore::new(1)),
            is_closing: watch::Sender::new(false),
        });
        let own = room.clone();
        let serve = move || {
            let mut is_closing = own.is_closing.subscribe();
            let closing = async move { drop(is_closing.wait_for(|&is_closing| is_closing).await) };
            let serving = runtime
                .spawn(axum::serve(listener, routes(&own)).with_graceful_shutdown(closing).into_future());
            runtime.block_on(async {
                let mut is_closing = own.is_closing.subscribe();
                while !*is_closing.borrow_and_update() {
                    let _ = tokio::time::timeout(READ_NEWS_EVERY, is_closing.changed()).await;
                    drop(own.board().news());
                }
                drop(is_closing);
                let _ =
                    tokio::time::timeout(FAREWELL, async { tokio::join!(serving, own.is_closing.closed()) })
                        .await;
            });
            runtime.shutdown_background();
        };
        Ok(Self { address, room, thread: std::thread::Builder::new().name("server".into()).spawn(serve)? })
    }

    /// Shows the verdict, and closes every connection.
    pub(crate) fn close(self, summary: &Summary) {
        {
            let status = &mut self.room.board().news().status;
            (status.verdict, status.expectations) = (Some(summary.status), summary.verdicts());
        }
        self.room.is_closing.send_replace(true);
        // A server that has failed takes nothing from the run's results.
        let _ = self.thread.join();
    }
}
