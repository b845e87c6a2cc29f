//! The messages that carry one generated statement and leave the session as it was.

use std::fmt;

use super::vocabulary::Type;
use crate::support::wire::{self, Client, Reply};

#[derive(Default)]
pub struct Script(pub Vec<Step>);

pub enum Step {
    Query(String),
    /// Parse, Bind and Describe. A parameter's type is 0 if it is not declared.
    Bind {
        sql: String,
        types: Vec<Type>,
        values: Vec<Option<String>>,
        formats: Vec<i16>,
    },
    /// Execute with a limit on the rows, and Sync.
    Execute(u32),
}

impl Script {
    /// Runs in both worlds at once.
    pub fn play(&self, clients: &mut [Client; 2]) -> [Vec<Reply>; 2] {
        let messages: Vec<_> = self.0.iter().flat_map(Step::messages).collect();
        clients.iter_mut().for_each(|client| client.send(&messages));
        let answered = || self.0.iter().filter(|step| !matches!(step, Step::Bind { .. }));
        clients.each_mut().map(|client| answered().flat_map(|_| client.until_ready()).collect())
    }
}

impl Step {
    fn messages(&self) -> Vec<Vec<u8>> {
        const PORTAL: &str = "portal";
        match self {
            Self::Query(sql) => vec![wire::query(sql)],
            Self::Bind { sql, types, values, formats } => {
                let values: Vec<_> = values.iter().map(Option::as_deref).collect();
                vec![
                    wire::parse("", sql, types),
                    wire::bind(PORTAL, "", &values, formats),
                    wire::describe(b'P', PORTAL),
                ]
            }
            Self::Execute(limit) => vec![wire::execute(PORTAL, *limit), wire::sync()],
        }
    }
}

impl fmt::Display for Script {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|step| match step {
            Step::Query(sql) => writeln!(f, "    {sql};"),
            Step::Bind { sql, types, values, formats } => {
                writeln!(f, "    {sql}\n    -- Bind {values:?} as types {types:?}, with result formats {formats:?}")
            }
            Step::Execute(0) => Ok(()),
            Step::Execute(limit) => writeln!(f, "    -- Execute for {limit} rows"),
        })
    }
}
