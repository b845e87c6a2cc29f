//! The names that PostgreSQL's manual gives to the protocol's one-byte codes.

use super::frame::Malformed;

/// The types of the messages that a client sends.
pub mod frontend {
    pub const BIND: u8 = b'B';
    pub const CLOSE: u8 = b'C';
    pub const COPY_DATA: u8 = b'd';
    pub const COPY_DONE: u8 = b'c';
    pub const COPY_FAIL: u8 = b'f';
    pub const DESCRIBE: u8 = b'D';
    pub const EXECUTE: u8 = b'E';
    pub const FLUSH: u8 = b'H';
    pub const FUNCTION_CALL: u8 = b'F';
    pub const PARSE: u8 = b'P';
    pub const PASSWORD: u8 = b'p';
    pub const QUERY: u8 = b'Q';
    pub const SYNC: u8 = b'S';
    pub const TERMINATE: u8 = b'X';
}

/// The types of the messages that a server sends.
pub mod backend {
    pub const BIND_COMPLETE: u8 = b'2';
    pub const CLOSE_COMPLETE: u8 = b'3';
    pub const COMMAND_COMPLETE: u8 = b'C';
    pub const COPY_DATA: u8 = b'd';
    pub const COPY_DONE: u8 = b'c';
    pub const COPY_IN_RESPONSE: u8 = b'G';
    pub const COPY_OUT_RESPONSE: u8 = b'H';
    pub const DATA_ROW: u8 = b'D';
    pub const EMPTY_QUERY: u8 = b'I';
    pub const ERROR: u8 = b'E';
    pub const KEY_DATA: u8 = b'K';
    pub const NOTICE: u8 = b'N';
    pub const NO_DATA: u8 = b'n';
    pub const PARAMETER_DESCRIPTION: u8 = b't';
    pub const PARAMETER_STATUS: u8 = b'S';
    pub const PARSE_COMPLETE: u8 = b'1';
    pub const PORTAL_SUSPENDED: u8 = b's';
    pub const READY_FOR_QUERY: u8 = b'Z';
    pub const ROW_DESCRIPTION: u8 = b'T';
}

/// The fields of an error or a notice.
pub mod field {
    pub const HINT: u8 = b'H';
    pub const LOCALIZED_SEVERITY: u8 = b'S';
    pub const MESSAGE: u8 = b'M';
    pub const POSITION: u8 = b'P';
    pub const ROUTINE: u8 = b'R';
    pub const SEVERITY: u8 = b'V';
    pub const SQLSTATE: u8 = b'C';
}

/// What a Describe or a Close names.
pub mod object {
    pub const PORTAL: u8 = b'P';
    pub const STATEMENT: u8 = b'S';
}

/// The answers to a request for TLS or GSSAPI encryption.
pub mod encryption {
    pub const AGREED: u8 = b'S';
    pub const DECLINED: u8 = b'N';
}

/// What a ReadyForQuery reports.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[repr(u8)]
pub enum TransactionStatus {
    #[default]
    Idle = b'I',
    InBlock = b'T',
    Failed = b'E',
}

impl TryFrom<u8> for TransactionStatus {
    type Error = Malformed;

    fn try_from(code: u8) -> Result<Self, Malformed> {
        [Self::Idle, Self::InBlock, Self::Failed].into_iter().find(|&status| status as u8 == code).ok_or(Malformed)
    }
}

/// How a value is sent.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Format {
    Text,
    Binary,
}
