//! `/wall`: where the wall stands, for each role that runs statements.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use serde::Serialize;
use tokio::sync::Mutex;

use super::act::Act;
use super::guard::Routes;
use super::{Failure, Traffic};
use crate::consent::Consent;
use crate::policy::Policy;
use crate::sql::Protection;
use crate::sql::wall::{Wall, WallState};

/// Half of the time that Prometheus gives a scrape by default.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct WallWatch {
    traffic: Arc<dyn Traffic>,
    /// Keeps questions from piling up while the database does not answer.
    lock: Arc<Mutex<()>>,
}

#[derive(Serialize)]
pub struct Report {
    required: bool,
    pub roles: Vec<RoleReport>,
}

#[derive(Serialize)]
pub struct RoleReport {
    pub role: String,
    /// It is the role of `database.url`, which no wall can hold.
    is_shared: bool,
    processors: Vec<String>,
    pub tables: Vec<TableReport>,
}

#[derive(Serialize)]
pub struct TableReport {
    table: String,
    pub state: WallState,
}

pub fn routes(watch: WallWatch) -> Routes {
    let report = async move |State(consent): State<Arc<Consent>>| {
        let unknown =
            || Failure::new(StatusCode::SERVICE_UNAVAILABLE, "the database's catalog cannot be read just now");
        watch.report(consent.current().policy.clone()).await.map(Json).ok_or_else(unknown)
    };
    Routes::default().route("/wall", Act::Monitor, get(report))
}

impl WallWatch {
    pub fn new(traffic: Arc<dyn Traffic>) -> Self {
        Self { traffic, lock: Arc::default() }
    }

    /// `None` if the database does not answer in time. An old answer could say that a dropped wall stands.
    pub async fn report(&self, policy: Arc<Policy>) -> Option<Report> {
        let asking = async {
            let lock = self.lock.clone().lock_owned().await;
            let traffic = self.traffic.clone();
            // In a task of its own, so that a slow reading ends, and serves the next caller.
            let report = tokio::spawn(async move {
                let _turn = lock;
                let catalog = traffic.catalog().await?;
                tokio::task::spawn_blocking(move || Report::new(Protection { policy: &policy, catalog: &catalog }))
                    .await
                    .ok()
            });
            report.await.ok()?
        };
        tokio::time::timeout(PATIENCE, asking).await.ok()?
    }
}

impl Report {
    fn new(protection: Protection) -> Self {
        let policy = protection.policy;
        let tables = Wall::tables(protection);
        let mut roles = Vec::<RoleReport>::new();
        for processor in &policy.processors {
            let own = policy.reading_role(processor);
            let role = own.unwrap_or(policy.database.user());
            if let Some(known) = roles.iter_mut().find(|known| known.role == role) {
                known.processors.push(processor.name.clone());
                continue;
            }
            let state = |table| own.map_or(WallState::Absent, |_| Wall::new(protection, processor).state(table));
            roles.push(RoleReport {
                role: role.to_owned(),
                is_shared: own.is_none(),
                processors: vec![processor.name.clone()],
                tables: tables.iter().map(|&table| TableReport { table: table.label(), state: state(table) }).collect(),
            });
        }
        Self { required: policy.wall.required, roles }
    }
}
