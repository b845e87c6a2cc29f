//! `pgconsent completions`

use std::io::Write;

use clap::CommandFactory;

/// Prints a shell's completion script.
#[derive(clap::Args)]
pub struct Completions {
    shell: clap_complete::Shell,
}

impl Completions {
    pub fn run(self) -> anyhow::Result<()> {
        // The generator panics if it cannot write, as into a closed pipe.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut super::Arguments::command(), env!("CARGO_PKG_NAME"), &mut script);
        Ok(std::io::stdout().write_all(&script)?)
    }
}
