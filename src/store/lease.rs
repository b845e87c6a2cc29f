//! Which proxies may be serving, and which version each has in force.

use std::time::Duration;

use jiff::Timestamp;

use super::{Session, StoreError};

impl Session {
    /// Takes or extends a lease, durably.
    pub async fn renew_lease(&self, proxy: i64, length: Duration) -> Result<(), StoreError> {
        let sql = "INSERT INTO pgconsent.leases AS l VALUES ($1, -1, clock_timestamp() + make_interval(secs => $2))
                   ON CONFLICT (proxy) DO UPDATE SET expires_at = greatest(l.expires_at, excluded.expires_at)";
        self.execute(sql, &[&proxy, &length.as_secs_f64()]).await.map(drop)
    }

    /// Does not wait for the disk: a lost confirmation only makes a writer wait longer.
    pub async fn confirm(&self, proxy: i64, version: i64) -> Result<(), StoreError> {
        let sql = "UPDATE pgconsent.leases SET confirmed = $2 WHERE proxy = $1
                   RETURNING set_config('synchronous_commit', 'off', true)";
        self.execute(sql, &[&proxy, &version]).await.map(drop)
    }

    pub async fn give_up_lease(&self, proxy: i64) -> Result<(), StoreError> {
        self.execute("DELETE FROM pgconsent.leases WHERE proxy = $1", &[&proxy]).await.map(drop)
    }

    /// The store's time, and when the last lease ends that has not confirmed `version`.
    pub async fn unconfirmed_until(&self, version: i64) -> Result<(Timestamp, Option<Timestamp>), StoreError> {
        let sql = "SELECT statement_timestamp(), max(expires_at) FROM pgconsent.leases WHERE confirmed < $1";
        let row = self.query_one(sql, &[&version]).await?;
        Ok((row.try_get(0)?, row.try_get(1)?))
    }

    pub async fn forget_dead_proxies(&self) -> Result<(), StoreError> {
        self.execute("DELETE FROM pgconsent.leases WHERE expires_at < now() - interval '1 hour'", &[]).await.map(drop)
    }
}
