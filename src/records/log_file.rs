//! Where a log's lines go: standard output, or a file that can be opened again after a rotation.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::policy::{AccessLogTarget, Policy, PolicyError};

pub enum LogFile {
    Stdout,
    File { path: PathBuf, file: File },
}

impl LogFile {
    /// `None` if the log is off. `key` is the setting that `target` comes from.
    pub fn open(policy: &Policy, key: &str, target: &AccessLogTarget) -> Result<Option<Self>, PolicyError> {
        match target {
            AccessLogTarget::Off => Ok(None),
            AccessLogTarget::Stdout => Ok(Some(Self::Stdout)),
            AccessLogTarget::File(path) => match append_to(path) {
                Ok(file) => Ok(Some(Self::File { path: path.clone(), file })),
                Err(error) => {
                    let problem = format!("{} cannot be opened ({error}); name a writable file", path.display());
                    Err(policy.error(key, problem))
                }
            },
        }
    }

    pub fn write(&mut self, lines: &[u8]) -> io::Result<()> {
        match self {
            Self::Stdout => {
                let mut output = io::stdout().lock();
                output.write_all(lines).and_then(|()| output.flush())
            }
            Self::File { file, .. } => file.write_all(lines),
        }
    }

    /// If the path cannot be opened, the lines go on into the old file.
    pub fn reopen(&mut self) {
        if let Self::File { path, file } = self {
            match append_to(path) {
                Ok(new) => *file = new,
                Err(error) => tracing::error!("{} cannot be opened again: {error}", path.display()),
            }
        }
    }
}

fn append_to(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).open(path)
}
