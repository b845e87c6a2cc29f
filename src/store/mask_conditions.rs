//! The conditions on which people have chosen to show their masked columns.
//!
//! A person's choices are a range log of one endless entry, which lists conditions in the place of columns. So they are
//! walled, erased and merged across spellings as the logs are.

use super::{Session, StoreError, WriteLock};
use crate::sql::CHOSEN_CONDITIONS;

const OF_PERSON: &str = "subject = $1 AND key = $2 AND relation = $3";

impl Session {
    /// Each as [`crate::policy::MaskCondition::stored_choice`] gave it.
    pub async fn chosen_conditions(&self, subject: &str, key: &str) -> Result<Vec<String>, StoreError> {
        let sql = format!("SELECT ARRAY(SELECT unnest(shown) FROM pgconsent.mask_ranges WHERE {OF_PERSON})");
        Ok(self.query_one(&sql, &[&subject, &key, &CHOSEN_CONDITIONS]).await?.try_get(0)?)
    }

    /// An empty list is stored too, so that it prevails if the person has choices under another spelling.
    pub async fn replace_chosen_conditions(
        &self,
        _: &WriteLock,
        subject: &str,
        key: &str,
        chosen: &[String],
    ) -> Result<(), StoreError> {
        let sql = "INSERT INTO pgconsent.mask_ranges VALUES ($1, $2, $3, '-infinity', $4)
                   ON CONFLICT (subject, key, relation, since) DO UPDATE SET shown = excluded.shown";
        self.execute(sql, &[&subject, &key, &CHOSEN_CONDITIONS, &chosen]).await.map(drop)
    }

    pub async fn has_time_zone(&self, name: &str) -> Result<bool, StoreError> {
        Ok(!self.query("SELECT FROM pg_timezone_names WHERE name = $1 LIMIT 1", &[&name]).await?.is_empty())
    }
}
