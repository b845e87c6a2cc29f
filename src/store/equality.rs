//! Which spellings of a key name one person. The subject's key column decides, and only PostgreSQL applies its rule.

use std::collections::HashMap;

use tokio_postgres::Row;

use super::key::fits;
use super::{Session, StoreError};
use crate::policy::Subject;

/// The collation of the column `$3` of `$1`.`$2` if it is nondeterministic, or the schema of its type if that is citext.
/// A domain has the output function of its base type. citext folds case by the database's locale, whatever the column's.
const COLUMN_RULE: &str = "
    SELECT c.collnamespace::regnamespace || '.' || quote_ident(c.collname), p.pronamespace::regnamespace::text,
        coalesce((to_jsonb(c) - '{oid,collowner,collnamespace}'::text[])::text
                     || coalesce(pg_collation_actual_version(c.oid), ''),
                 (SELECT concat_ws(' ', datctype, d ->> 'datlocale', d ->> 'daticulocale', d ->> 'datcollversion')
                  FROM pg_database, to_jsonb(pg_database) d WHERE datname = current_database()))
    FROM pg_namespace n JOIN pg_class t ON t.relnamespace = n.oid JOIN pg_attribute a ON a.attrelid = t.oid
    JOIN pg_type y ON y.oid = a.atttypid
    LEFT JOIN pg_proc p ON p.oid = y.typoutput AND p.proname = 'citextout'
    LEFT JOIN pg_collation c ON c.oid = a.attcollation AND NOT c.collisdeterministic AND p.oid IS NULL
    WHERE n.nspname = $1 AND t.relname = $2 AND a.attname = $3";

/// The rule of a key column under which different bytes can be equal.
#[derive(Debug, Clone, PartialEq)]
pub struct Equality {
    rule: Rule,
    definition: String,
}

/// The names are quoted.
#[derive(Debug, Clone, PartialEq)]
enum Rule {
    Collation(String),
    Citext { schema: String },
}

impl Equality {
    /// From a collation, the schema of citext, and a definition.
    fn of_row(row: &Row) -> Result<Option<Self>, StoreError> {
        let rule = match (row.try_get(0)?, row.try_get(1)?) {
            (_, Some(schema)) => Rule::Citext { schema },
            (Some(collation), None) => Rule::Collation(collation),
            (None, None) => return Ok(None),
        };
        Ok(Some(Self { rule, definition: row.try_get(2)? }))
    }

    pub(super) fn collation(&self) -> Option<&str> {
        match &self.rule {
            Rule::Collation(collation) => Some(collation),
            Rule::Citext { .. } => None,
        }
    }

    /// The SQL `text`, in a form that compares as the column does.
    pub(super) fn operand(&self, text: &str) -> String {
        match &self.rule {
            Rule::Collation(collation) => format!("({text}::pg_catalog.text COLLATE {collation})"),
            // This is how citext compares. Its own `=` is not on the search path, and text's would take its place.
            Rule::Citext { .. } => format!("pg_catalog.lower({text}::pg_catalog.text COLLATE pg_catalog.\"default\")"),
        }
    }

    /// The condition that `value` is in an array or a subquery of the [`Self::value_type`]. The column's index serves it.
    pub(super) fn is_any(&self, value: &str, sought: &str) -> String {
        match &self.rule {
            Rule::Collation(_) => format!("{} = ANY ({sought})", self.operand(value)),
            Rule::Citext { schema } => format!("{value}::{schema}.citext OPERATOR({schema}.=) ANY ({sought})"),
        }
    }

    pub(super) fn value_type(&self) -> String {
        match &self.rule {
            Rule::Collation(_) => "pg_catalog.text".into(),
            Rule::Citext { schema } => format!("{schema}.citext"),
        }
    }

    /// An `int8` that is the same for equal keys.
    pub(super) fn hash(&self, text: &str, seed: &str) -> String {
        format!("pg_catalog.hashtextextended({}, {seed})", self.operand(text))
    }

    /// A query for the people whose rows `s` meet `condition`. It gives each one's `key` to compare by, and the `spelling`
    /// that stands for them: of several in the table, the least.
    pub(super) fn people(&self, subject: &Subject, condition: &str) -> String {
        let column = format!("s.{}", subject.key);
        format!(
            "SELECT {} AS key, pg_catalog.min({column}::pg_catalog.text COLLATE \"C\") AS spelling
             FROM {} s WHERE {condition} AND {} GROUP BY 1",
            self.operand(&column),
            subject.table,
            fits(&column)
        )
    }
}

impl Session {
    /// `None` if keys are equal just when their bytes are. It waits for no lock on the subject's table.
    pub async fn equality(&self, subject: &Subject) -> Result<Option<Equality>, StoreError> {
        // No such column can be one of several.
        let Some(column) = subject.key.single() else { return Ok(None) };
        let found = self.query(COLUMN_RULE, &[&subject.table.schema, &subject.table.name, &column.0]).await?;
        // While the table is being replaced, withdrawals go on under the last rule.
        let Some(row) = found.first() else { return self.followed_equality(&subject.name).await };
        Equality::of_row(row)
    }

    /// The rule by which the store's keys were last brought to one spelling for each person.
    pub async fn followed_equality(&self, subject: &str) -> Result<Option<Equality>, StoreError> {
        let sql = "SELECT collation_name, citext_schema, definition FROM pgconsent.equalities WHERE subject = $1";
        self.query(sql, &[&subject]).await?.first().map_or(Ok(None), Equality::of_row)
    }

    pub(super) async fn record_equality(&self, subject: &str, equality: &Equality) -> Result<(), StoreError> {
        let (collation, citext_schema) = match &equality.rule {
            Rule::Collation(collation) => (Some(collation), None),
            Rule::Citext { schema } => (None, Some(schema)),
        };
        let sql = "INSERT INTO pgconsent.equalities VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING";
        self.execute(sql, &[&subject, &collation, &citext_schema, &equality.definition]).await.map(drop)
    }

    /// For each of `keys` that has a row, the spelling in the subject's table.
    pub async fn table_spellings(
        &self,
        subject: &Subject,
        equality: &Equality,
        keys: &[&str],
    ) -> Result<HashMap<String, String>, StoreError> {
        if keys.is_empty() {
            return Ok(HashMap::new());
        }
        self.begin_reading_in_turn().await?;
        let given = equality.operand("given");
        let sought = format!("SELECT given::{} FROM unnest($1::text[]) given", equality.value_type());
        let is_given = equality.is_any(&format!("s.{}", subject.key), &sought);
        let people = equality.people(subject, &is_given);
        let sql = format!("SELECT given, spelling FROM unnest($1::text[]) given JOIN ({people}) p ON p.key = {given}");
        let rows = self.client.query(&sql, &[&keys]).await?;
        rows.iter().map(|row| Ok((row.try_get(0)?, row.try_get(1)?))).collect()
    }

    /// The other writers are waiting, so a lock on the operator's table must not hold this transaction for long.
    pub(super) async fn begin_reading_in_turn(&self) -> Result<(), StoreError> {
        self.execute("SELECT set_config('lock_timeout', '5s', true)", &[]).await?;
        self.pass_wall().await
    }
}
