//! A connection to a directory, which is always encrypted and verified. It has one request under way at a time.

use anyhow::{Context, bail, ensure};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::message::{Answer, Entry, Operation, Request, code};
use crate::outbound;
use crate::policy::logins::{Authorities, LdapUrl};
use crate::store::Stream;

const MAX_MESSAGE_BYTES: usize = 64 << 10;

pub struct Connection {
    stream: Box<dyn Stream>,
    last_id: i32,
}

/// How the directory ended a request.
struct Outcome {
    code: i64,
    /// The first two that it found.
    entries: Vec<Entry>,
}

impl Connection {
    pub async fn open(url: &LdapUrl, authorities: Option<&Authorities>) -> anyhow::Result<Self> {
        let socket = TcpStream::connect((url.host.as_str(), url.port)).await?;
        socket.set_nodelay(true)?;
        let mut plain = Self { stream: Box::new(socket), last_id: 0 };
        if url.starts_tls {
            let code = plain.ask(Request::StartTls).await?.code;
            ensure!(code == code::SUCCESS, "it refused StartTLS, with the result code {code}");
        }
        Ok(Self { stream: outbound::encrypt(plain.stream, &url.host, authorities).await?, last_id: plain.last_id })
    }

    /// Whether the directory accepts the password. It has many ways to refuse, as for a locked account.
    pub async fn bind(&mut self, dn: &str, password: &[u8]) -> anyhow::Result<bool> {
        let code = self.ask(Request::Bind { dn, password }).await?.code;
        ensure!(![code::BUSY, code::UNAVAILABLE].contains(&code), "the directory is busy or stopping");
        Ok(code == code::SUCCESS)
    }

    /// The entry below `base` whose `attribute` has `value`, unless there are several.
    pub async fn only_entry(&mut self, base: &str, attribute: &str, value: &str) -> anyhow::Result<Option<Entry>> {
        let Outcome { code, mut entries } = self.ask(Request::Search { base, attribute, value }).await?;
        match code {
            code::SUCCESS => Ok(entries.pop().filter(|_| entries.is_empty())),
            code::SIZE_LIMIT_EXCEEDED => Ok(None),
            code::NO_SUCH_OBJECT => bail!("the directory does not show logins.ldap.base_dn"),
            _ => bail!("the directory refused the search for people, with the result code {code}"),
        }
    }

    /// Whether the entry's `attribute` has `value`. `None` if there is no such entry.
    pub async fn compare(&mut self, dn: &str, attribute: &str, value: &str) -> anyhow::Result<Option<bool>> {
        match self.ask(Request::Compare { dn, attribute, value }).await?.code {
            code::COMPARE_TRUE => Ok(Some(true)),
            code::COMPARE_FALSE | code::NO_SUCH_ATTRIBUTE => Ok(Some(false)),
            code::NO_SUCH_OBJECT => Ok(None),
            code => bail!("the directory refused to compare `{attribute}` of {dn:?}, with the result code {code}"),
        }
    }

    async fn ask(&mut self, request: Request<'_>) -> anyhow::Result<Outcome> {
        self.last_id += 1;
        self.stream.write_all(&request.encode(self.last_id)).await?;
        self.stream.flush().await?;
        let mut entries = Vec::new();
        loop {
            let answer = Answer::decode(&self.read().await?).ok().context("the directory's answer is malformed")?;
            ensure!(answer.id == self.last_id, "the directory ended the connection, or answered out of turn");
            match answer.operation {
                Operation::Entry(entry) if entries.len() < 2 => entries.push(entry),
                // A reference leads to another server, and is not followed.
                Operation::Entry(_) | Operation::Reference => {}
                Operation::Result { tag, code } => {
                    ensure!(tag == request.result_tag(), "the directory answered another request");
                    return Ok(Outcome { code, entries });
                }
            }
        }
    }

    /// Reads to the byte, so that nothing sent in the clear after StartTLS can pass for part of the TLS session.
    async fn read(&mut self) -> anyhow::Result<Vec<u8>> {
        let [tag, first] = self.stream.read_u16().await?.to_be_bytes();
        let mut message = vec![tag, first];
        let mut length = usize::from(first);
        // The high bit says that the other bits count the length's own bytes.
        if let Some(count) = first.checked_sub(0x80) {
            length = 0;
            for _ in 0..count {
                let byte = self.stream.read_u8().await?;
                message.push(byte);
                length = length << 8 | usize::from(byte);
                ensure!(length <= MAX_MESSAGE_BYTES, "the directory's answer has over {MAX_MESSAGE_BYTES} bytes");
            }
        }
        let start = message.len();
        message.resize(start + length, 0);
        self.stream.read_exact(&mut message[start..]).await?;
        Ok(message)
    }
}
