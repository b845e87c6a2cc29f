//! The command line: one file a command.

mod audit;
mod build;
mod chart;
mod check;
mod completions;
mod demo;
mod dump;
mod explain;
mod export;
mod import;
mod import_flags;
mod init;
mod logging;
mod preview;
mod progress;
mod purge;
mod receipt;
mod reproduce;
mod serve;
mod table;
mod wall;

use std::io;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Runs the command named by the process's arguments.
pub fn run() -> ExitCode {
    let Arguments { command, logging } = Arguments::parse();
    logging.start();
    let outcome =
        tokio::runtime::Runtime::new().map_err(anyhow::Error::from).and_then(|runtime| runtime.block_on(command.run()));
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // The reader of the output, such as `head`, has seen enough.
        Err(error) if is_closed_output(&error) => ExitCode::FAILURE,
        Err(error) => {
            logging.report(&error);
            if error.is::<import::UnrecordedRefusals>() {
                import::UnrecordedRefusals::STATUS.into()
            } else {
                ExitCode::FAILURE
            }
        }
    }
}

/// An error of a socket comes with a context, and so is not alone in its chain.
fn is_closed_output(error: &anyhow::Error) -> bool {
    error.chain().count() == 1
        && error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe)
}

#[derive(Parser)]
#[command(version, about)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    logging: logging::Logging,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Demo),
    Init(init::Init),
    Check(check::Check),
    Serve(serve::Serve),
    Build(build::Build),
    Wall(wall::Wall),
    Import(Box<import::Import>),
    Explain(explain::Explain),
    Preview(preview::Preview),
    Export(export::Export),
    Dump(dump::Dump),
    Purge(purge::Purge),
    Receipt(receipt::Receipt),
    Audit(audit::AuditCommand),
    Reproduce(reproduce::Reproduce),
    Completions(completions::Completions),
}

impl Command {
    async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Demo(command) => command.run().await,
            Self::Init(command) => command.run().await,
            Self::Check(command) => command.run().await,
            Self::Serve(command) => command.run().await,
            Self::Build(command) => command.run().await,
            Self::Wall(command) => command.run().await,
            Self::Explain(command) => command.run().await,
            Self::Preview(command) => command.run().await,
            Self::Import(command) => command.run().await,
            Self::Export(command) => command.run().await,
            Self::Dump(command) => command.run().await,
            Self::Purge(command) => command.run().await,
            Self::Receipt(command) => command.run().await,
            Self::Audit(command) => command.run().await,
            Self::Reproduce(command) => command.run(),
            Self::Completions(command) => command.run(),
        }
    }
}
