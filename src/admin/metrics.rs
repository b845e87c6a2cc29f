//! `/metrics`, and the counting of HTTP requests.

use std::sync::Arc;
use std::time::Instant;

use axum::extract::{MatchedPath, Request, State};
use axum::http::{StatusCode, header};
use axum::middleware::Next;
use axum::response::Response;
use axum::routing::get;
use jiff::Timestamp;
use prometheus::core::Collector;
use prometheus::proto::MetricFamily;
use prometheus::{GaugeVec, HistogramOpts, HistogramVec, IntCounterVec, Opts, TextEncoder};

use super::act::Act;
use super::guard::Routes;
use super::status::loaded;
use super::wall::{Report, WallWatch};
use super::{Failure, Traffic};
use crate::consent::{Consent, LiveSubject};
use crate::records::Recorder;
use crate::sql::wall::WallState;

const SECONDS: [f64; 7] = [0.005, 0.025, 0.1, 0.5, 2.5, 10.0, 60.0];

pub struct Requests {
    since: Timestamp,
    counts: IntCounterVec,
    durations: HistogramVec,
    shortfalls: IntCounterVec,
}

/// Why consent that another system sent was not recorded.
#[derive(Clone, Copy)]
pub enum Shortfall {
    Unmatched,
    Unreadable,
}

impl Shortfall {
    fn name(self) -> &'static str {
        match self {
            Self::Unmatched => "unmatched",
            Self::Unreadable => "unreadable",
        }
    }
}

impl Requests {
    pub fn new() -> prometheus::Result<Self> {
        let counts = Opts::new("pgconsent_http_requests_total", "Requests to the admin and the public listener.");
        let durations = HistogramOpts::new("pgconsent_http_request_seconds", "Time until the answer.");
        let shortfalls = Opts::new("pgconsent_unrecorded_total", "Events that match nobody, and unreadable webhooks.");
        let shortfalls = IntCounterVec::new(shortfalls, &["cause"])?;
        // An alert on an increase misses a counter's first sample.
        for cause in [Shortfall::Unmatched, Shortfall::Unreadable] {
            shortfalls.with_label_values(&[cause.name()]).reset();
        }
        Ok(Self {
            shortfalls,
            since: Timestamp::now(),
            counts: IntCounterVec::new(counts, &["listener", "method", "route", "status"])?,
            durations: HistogramVec::new(durations.buckets(SECONDS.into()), &["listener", "method", "route"])?,
        })
    }

    /// A sender may not read the reply, so the operator is told as well.
    pub fn report(&self, cause: Shortfall, count: usize) {
        if count > 0 {
            self.shortfalls.with_label_values(&[cause.name()]).inc_by(count as u64);
            tracing::warn!(cause = cause.name(), count, "consent that was sent is not recorded; the reply says more");
        }
    }
}

pub fn routes(traffic: Arc<dyn Traffic>, requests: Arc<Requests>, recorder: Arc<Recorder>, wall: WallWatch) -> Routes {
    let metrics = async move |State(consent): State<Arc<Consent>>| {
        let report = wall.report(consent.current().policy.clone()).await;
        let text = state(&consent, requests.since).and_then(|mut families| {
            families.extend([traffic.metrics(), requests.counts.collect(), requests.durations.collect()].concat());
            families.extend(requests.shortfalls.collect());
            families.extend(recorder.metrics());
            families.extend(wall_tables(report)?);
            families.retain(|family| !family.get_metric().is_empty());
            TextEncoder::new().encode_to_string(&families)
        });
        let text = text.map_err(|error| Failure::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
        Ok::<_, Failure>(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
    };
    Routes::default().route("/metrics", Act::Monitor, get(metrics))
}

/// Labels a request by its route's pattern, so that no key, id or invented word gets into the metrics.
pub async fn observe(
    State((requests, listener)): State<(Arc<Requests>, &'static str)>,
    request: Request,
    next: Next,
) -> Response {
    let started = Instant::now();
    let matched = request.extensions().get::<MatchedPath>().cloned();
    let route = matched.as_ref().map_or("other", MatchedPath::as_str);
    let method =
        ["GET", "POST", "PUT", "DELETE"].into_iter().find(|known| request.method() == known).unwrap_or("other");
    let response = next.run(request).await;
    requests.counts.with_label_values(&[listener, method, route, response.status().as_str()]).inc();
    requests.durations.with_label_values(&[listener, method, route]).observe(started.elapsed().as_secs_f64());
    response
}

/// Has no samples while the wall's state is unknown.
fn wall_tables(report: Option<Report>) -> prometheus::Result<Vec<MetricFamily>> {
    let options = Opts::new("pgconsent_wall_tables", "Protected and masked tables, by the wall's state for a role.");
    let gauge = GaugeVec::new(options, &["role", "state"])?;
    for role in report.iter().flat_map(|report| &report.roles) {
        for state in WallState::ALL {
            let count = role.tables.iter().filter(|table| table.state == state).count();
            gauge.with_label_values(&[role.role.as_str(), state.name()]).set(count as f64);
        }
    }
    Ok(gauge.collect())
}

/// Made anew for each scrape, so that a subject kind that a reload removed leaves nothing behind.
fn state(consent: &Consent, since: Timestamp) -> prometheus::Result<Vec<MetricFamily>> {
    let snapshot = consent.current();
    let policy = &snapshot.policy;
    let mut families = Vec::new();
    let mut gauge = |name: &str, help: &str, label: Option<&str>, samples: Vec<(&str, f64)>| {
        let gauge = GaugeVec::new(Opts::new(format!("pgconsent_{name}"), help), label.as_slice())?;
        for (text, value) in samples {
            gauge.with_label_values(label.and(Some(text)).as_slice()).set(value);
        }
        families.extend(gauge.collect());
        Ok::<_, prometheus::Error>(())
    };
    gauge("build_info", "Always 1.", Some("version"), vec![(env!("CARGO_PKG_VERSION"), 1.0)])?;
    for (name, help, value) in [
        ("start_time_seconds", "When this proxy began to serve.", since.as_second() as f64),
        ("ready", "Whether personal data is served.", u8::from(consent.readiness().is_ok()).into()),
        ("store_version", "The store's version that is in force here.", snapshot.version as f64),
        ("wall_required", "wall.required.", u8::from(policy.wall.required).into()),
        ("max_sessions", "limits.max_connections.", policy.limits.max_connections as f64),
    ] {
        gauge(name, help, None, vec![("", value)])?;
    }
    let subject = |live: &LiveSubject| policy.subjects.get(policy.subject_id(&live.stored.name)?.0);
    let mut by_subject = |name, help, value: &dyn Fn(&LiveSubject) -> Option<f64>| {
        let samples = loaded(&snapshot).filter_map(|live| Some((live.stored.name.as_str(), value(live)?)));
        gauge(name, help, Some("subject"), samples.collect())
    };
    by_subject("consent_age_seconds", "Time since the last full reading of consent.", &|live| {
        subject(live)?.refresh_interval.map(|_| live.reading_age().as_secs_f64())
    })?;
    by_subject("consent_max_age_seconds", "The age at which personal data is refused.", &|live| {
        subject(live)?.max_age.map(|age| age.as_secs_f64())
    })?;
    by_subject("subjects", "Keys in the encoded filters.", &|live| Some(live.stored.key_count as f64))?;
    by_subject("unfolded_changes", "Live changes that lie over the encoded filters.", &|live| {
        Some(live.changes as f64)
    })?;
    by_subject("filter_bytes", "Size of the encoded filters and their coverage.", &|live| {
        Some(
            live.stored
                .filters
                .iter()
                .map(|filter| filter.bytes)
                .chain([live.stored.coverage_bytes])
                .map(f64::from)
                .sum(),
        )
    })?;
    Ok(families)
}
