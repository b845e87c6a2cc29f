//! What the wire proxy counts. Every label comes from the configuration or from a fixed list.

use std::time::Duration;

use prometheus::core::Collector;
use prometheus::proto::MetricFamily;
use prometheus::{HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, Opts};
use tokio_postgres::error::SqlState;

const PLANS: [&str; 3] = ["pass", "stream", "pushdown"];
const SECONDS: [f64; 11] = [0.00025, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0];

pub struct Metrics {
    sessions: IntGauge,
    logins: IntCounterVec,
    statements: IntCounterVec,
    durations: HistogramVec,
    accesses: IntCounterVec,
    pub lost_records: IntCounter,
}

#[derive(Clone, Copy)]
pub enum LoginOutcome {
    Accepted,
    WrongPassword,
    Full,
    Refused,
}

impl Metrics {
    pub fn new() -> prometheus::Result<Self> {
        let counter = |name, help, labels: &[&str]| IntCounterVec::new(Opts::new(name, help), labels);
        let durations = HistogramOpts::new("pgconsent_statement_seconds", "From a planned statement to its last row.");
        let metrics = Self {
            sessions: IntGauge::new("pgconsent_sessions", "Open client sessions.")?,
            logins: counter("pgconsent_logins_total", "Logins, by outcome.", &["outcome"])?,
            statements: counter(
                "pgconsent_statements_total",
                "Statements, by plan and outcome.",
                &["plan", "outcome"],
            )?,
            durations: HistogramVec::new(durations.buckets(SECONDS.into()), &["plan"])?,
            accesses: counter(
                "pgconsent_personal_reads_total",
                "Statements on personal data, by processor and purpose.",
                &["processor", "purpose"],
            )?,
            lost_records: IntCounter::new("pgconsent_access_log_lost_total", "Access records not written.")?,
        };
        // A rate misses the first event of a series that did not start at zero.
        for outcome in [LoginOutcome::Accepted, LoginOutcome::WrongPassword, LoginOutcome::Full, LoginOutcome::Refused]
        {
            metrics.logins.with_label_values(&[outcome.name()]);
        }
        for labels in PLANS.iter().flat_map(|plan| [[plan, "ok"], [plan, "error"]]).chain([["refuse", "refused"]]) {
            metrics.statements.with_label_values(&labels);
        }
        for plan in PLANS {
            metrics.durations.with_label_values(&[plan]);
        }
        Ok(metrics)
    }

    pub fn count_login(&self, outcome: LoginOutcome) {
        self.logins.with_label_values(&[outcome.name()]).inc();
    }

    pub fn count_statements(&self, plan: &str, outcome: &str, times: impl ExactSizeIterator<Item = Duration>) {
        self.statements.with_label_values(&[plan, outcome]).inc_by(times.len() as u64);
        if PLANS.contains(&plan) {
            let durations = self.durations.with_label_values(&[plan]);
            times.for_each(|elapsed| durations.observe(elapsed.as_secs_f64()));
        }
    }

    pub fn count_accesses(&self, processor: &str, purpose: &str, count: usize) {
        self.accesses.with_label_values(&[processor, purpose]).inc_by(count as u64);
    }

    pub fn gather(&self, sessions: usize) -> Vec<MetricFamily> {
        self.sessions.set(sessions as i64);
        let all: [&dyn Collector; 6] =
            [&self.sessions, &self.logins, &self.statements, &self.durations, &self.accesses, &self.lost_records];
        all.iter().flat_map(|metric| metric.collect()).collect()
    }
}

impl LoginOutcome {
    pub fn refused_with(code: &SqlState) -> Self {
        match *code {
            SqlState::INVALID_PASSWORD => Self::WrongPassword,
            SqlState::TOO_MANY_CONNECTIONS => Self::Full,
            _ => Self::Refused,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Accepted => "accepted",
            Self::WrongPassword => "wrong_password",
            Self::Full => "full",
            Self::Refused => "refused",
        }
    }
}
