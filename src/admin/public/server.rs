//! An HTTP server for clients that anyone may run: a slow or idle one holds nothing for long.

use std::convert::Infallible;

use axum::Router;
use axum::extract::ConnectInfo;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::admin::Listener;
use crate::consent::Consent;

/// More wait in the listener's queue, and leave the process's descriptors to the database's clients.
const MAX_CONNECTIONS: usize = 256;
const MAX_HEAD_BYTES: usize = 32 << 10;

/// A connection gets `limits.login_timeout` for its request's head, and six times that in all.
pub async fn serve(mut listener: Listener, routes: Router, consent: &Consent) -> Infallible {
    let routes = TowerToHyperService::new(routes);
    let mut connections = JoinSet::new();
    loop {
        while connections.try_join_next().is_some() {}
        if connections.len() >= MAX_CONNECTIONS {
            connections.join_next().await;
        }
        let (stream, peer) = axum::serve::Listener::accept(&mut listener).await;
        let patience = consent.current().policy.limits.login_timeout;
        let routes = routes.clone();
        let service = service_fn(move |mut request: Request<Incoming>| {
            request.extensions_mut().insert(ConnectInfo(peer));
            routes.call(request)
        });
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(patience).max_buf_size(MAX_HEAD_BYTES);
        let mut connection = Box::pin(http.serve_connection(TokioIo::new(stream), service));
        connections.spawn(async move {
            tokio::select! {
                _ = &mut connection => return,
                () = sleep(3 * patience) => connection.as_mut().graceful_shutdown(),
            }
            drop(timeout(3 * patience, connection).await);
        });
    }
}
