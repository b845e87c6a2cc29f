//! The wall's SQL for a configuration, and what to know before running it.

use super::text::one_line;
use crate::policy::{Policy, PolicyError, spell};
use crate::sql::wall::Script;
use crate::sql::{Protection, Refusal, TableWall, catalog::Catalog};
use crate::store::{CatalogError, CatalogReader, Store, StoreError};

pub struct WallScript {
    pub sql: String,
    /// What to know before running it, one line each.
    pub cautions: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum WallError {
    #[error(transparent)]
    Catalog(#[from] CatalogError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Policy(#[from] PolicyError),
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(
        "no processor has a role of its own, and the role of database.url has to see every row; give each a database_url"
    )]
    NoReadingRole,
}

/// Builds the store, prints the wall's SQL, and runs it as the tables' owner. `config` is spelled for the shell.
pub fn commands(config: &str) -> [String; 3] {
    [
        format!("pgconsent build --config {config}"),
        format!("pgconsent wall --config {config} > wall.sql"),
        r#"psql "$OWNER_URL" -v ON_ERROR_STOP=1 -f wall.sql   # as the tables' owner, once you have read it"#.into(),
    ]
}

pub async fn script(policy: &Policy) -> Result<WallScript, WallError> {
    let catalog = CatalogReader::connect(&policy.database).await?.read().await?;
    let protection = Protection { policy, catalog: &catalog };
    protection.verify()?;
    let mut readers: Vec<_> = policy.processors.iter().filter_map(|processor| policy.reading_role(processor)).collect();
    readers.sort_unstable();
    readers.dedup();
    if readers.is_empty() {
        return Err(WallError::NoReadingRole);
    }
    let script = Script::new(protection, readers.clone())?;
    let mut cautions = cautions(policy, &catalog, &script, &readers);
    let session = Store::new(policy.database.clone()).session().await?;
    if !session.is_migrated().await.unwrap_or(false) {
        cautions.insert(0, "This SQL needs the store. Run `pgconsent build` or `pgconsent serve` first.".into());
    }
    Ok(WallScript { sql: script.sql(), cautions: cautions.iter().map(|caution| one_line(caution)).collect() })
}

fn cautions(policy: &Policy, catalog: &Catalog, script: &Script, readers: &[&str]) -> Vec<String> {
    let list = |names: Vec<String>| Some(names.join(", ")).filter(|names| !names.is_empty());
    let tables = |test: &dyn Fn(&TableWall) -> bool| {
        list(script.tables.iter().filter(|wall| test(wall)).map(|wall| wall.table.label()).collect())
    };
    let gains_security =
        |wall: &TableWall| wall.policy.is_some() && wall.table.takes_policies && !wall.table.has_own_row_security;
    let sharing = policy.processors.iter().filter(|processor| policy.reading_role(processor).is_none());
    let exempt = readers.iter().filter(|role| {
        catalog.exempt_roles.iter().any(|exempt| exempt == *role)
            || script.tables.iter().any(|wall| wall.table.owner == **role)
    });
    let cautions = [
        list(exempt.map(|role| spell(&[role])).collect()).map(|roles| {
            format!("Row security does not bind an owner, a superuser or a role with BYPASSRLS, so the wall will not hold {roles}.")
        }),
        list(sharing.map(|processor| processor.name.clone()).collect()).map(|names| {
            format!("These processors use the role of database.url, which sees every row, so only the proxy holds them: {names}.")
        }),
        tables(&|wall| wall.policy.is_some() && !wall.table.takes_policies).map(|names| {
            format!("A foreign table or a materialized view takes no policy, so only the proxy protects {names}.")
        }),
        list(policy.workspace_schemas().into_iter().map(|schema| spell(&[schema])).collect()).map(|names| {
            format!("The wall does not cover the workspaces, so only the proxy hides the rows of the tables in {names}.")
        }),
        tables(&gains_security).map(|names| {
            format!(
                "Row security is switched on for {names}. Other roles keep every row. But unless such a role owns the table \
                 or has BYPASSRLS, COPY FROM fails for it, pg_dump needs --enable-row-security, and it no longer sees the \
                 table in pg_stats."
            )
        }),
        tables(&|wall| gains_security(wall) && wall.table.has_other_policies).map(|names| {
            format!("Your own policies on {names} are switched off today. The restrictive ones among them will take effect.")
        }),
        tables(&|wall| wall.policy.is_some() || wall.cells.is_some()).map(|_| {
            "While the wall stands, ALTER TABLE cannot change the type of a column that it reads, or drop one: a key, a \
             `via` column, a masked column, a sample's column, and with masks or the ledger a primary key. Nor can such a \
             table be dropped. Run `pgconsent wall --remove` before such a change."
                .into()
        }),
        tables(&|wall| wall.cells.is_some()).map(|names| {
            format!(
                "The reading roles lose the masked columns of {names}, and read them from views in the schema pgconsent. Run \
                 this SQL again after adding a column to such a table."
            )
        }),
        Some(
            "The reading roles lose their grants on views that read these tables with their owner's rights. The proxy does \
             not need them. Afterwards, `pgconsent check` names any way round the wall that is left."
                .into(),
        ),
    ];
    cautions.into_iter().flatten().collect()
}
