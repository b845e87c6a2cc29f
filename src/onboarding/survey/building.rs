//! What matters once a processor may build tables: where roles can write, and which functions a table could mislead.

use serde::Deserialize;

use super::{Grantee, Name};
use crate::onboarding::text::list;
use crate::policy::{QualifiedName, quote};
use crate::store::{CatalogError, SurveyReader};

#[derive(Default, Deserialize)]
pub struct Building {
    pub schemas: Vec<Name>,
    /// With the owners' own.
    pub write_grants: Vec<WriteGrant>,
    pub loose_functions: Vec<LooseFunction>,
}

/// Privileges with which a role can make or change something.
#[derive(Deserialize)]
pub struct WriteGrant {
    kind: ObjectKind,
    /// Of a table or a sequence.
    schema: Option<Name>,
    name: Name,
    column: Option<Name>,
    privileges: Vec<String>,
    pub owner: Name,
    pub grantor: Name,
    pub grantee: Grantee,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
enum ObjectKind {
    Database,
    Schema,
    Table,
    Sequence,
}

/// A trusted function whose search path is not fixed, or does not end in `pg_temp`.
#[derive(Deserialize)]
pub struct LooseFunction {
    pub schema: Name,
    pub name: Name,
    pub arguments: String,
    /// Its own, without `pg_temp`.
    pub path: Option<Vec<Name>>,
}

/// Where a role has to write, for the processors whose statements it runs.
#[derive(Default)]
pub struct Needs<'a> {
    pub temporary_tables: bool,
    pub workspaces: Vec<&'a str>,
}

impl Building {
    pub async fn read(reader: &SurveyReader, trusted_functions: &[QualifiedName]) -> Result<Self, CatalogError> {
        reader.building(trusted_functions).await
    }

    pub fn has_schema(&self, schema: &str) -> bool {
        self.schemas.iter().any(|known| known.text() == schema)
    }

    /// The name of a schema that need not exist yet.
    pub fn schema(&self, schema: &str) -> Name {
        self.schemas.iter().find(|known| known.text() == schema).cloned().unwrap_or_else(|| quote(schema).into())
    }
}

impl WriteGrant {
    /// As `GRANT` and `ALTER` name it.
    pub fn object(&self) -> String {
        let kind = match self.kind {
            ObjectKind::Database => "DATABASE",
            ObjectKind::Schema => "SCHEMA",
            ObjectKind::Table => "TABLE",
            ObjectKind::Sequence => "SEQUENCE",
        };
        format!("{kind} {}{}", self.schema.as_ref().map(|schema| format!("{schema}.")).unwrap_or_default(), self.name)
    }

    /// As in `INSERT, UPDATE ON TABLE public.orders`.
    pub fn right(&self) -> String {
        let column = self.column.as_ref().map(|column| format!(" ({column})")).unwrap_or_default();
        format!("{} ON {}", list(self.privileges.iter().map(|privilege| format!("{privilege}{column}"))), self.object())
    }

    /// Nobody but its grantor can revoke a grant.
    pub fn revocation(&self) -> String {
        let statement = format!("REVOKE {} FROM {} CASCADE;", self.right(), self.grantee);
        let grantor = &self.grantor;
        if *grantor == self.owner { statement } else { format!("SET ROLE {grantor}; {statement} RESET ROLE;") }
    }
}

impl Needs<'_> {
    pub fn builds(&self) -> bool {
        self.temporary_tables || !self.workspaces.is_empty()
    }

    pub fn include(&self, grant: &WriteGrant) -> bool {
        match grant.kind {
            ObjectKind::Database => self.temporary_tables && grant.privileges == ["TEMPORARY"],
            ObjectKind::Schema | ObjectKind::Table | ObjectKind::Sequence => {
                self.workspaces.contains(&grant.schema.as_ref().unwrap_or(&grant.name).text())
            }
        }
    }
}
