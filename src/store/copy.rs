//! Binary COPY in both directions, with no allocation for a row.

use std::pin::{Pin, pin};

use bytes::{BufMut, Bytes, BytesMut};
use futures_util::{SinkExt, StreamExt};
use jiff::Timestamp;
use tokio_postgres::CopyInSink;

use super::{Session, StoreError};
use crate::filter::{Key, KeyKind};

const HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";
const TRAILER: &[u8] = &[0xff, 0xff];
const SEND_BYTES: usize = 64 << 10;
/// 2000-01-01, from which PostgreSQL counts, in microseconds since 1970.
const EPOCH: i64 = 946_684_800_000_000;

/// The fields of one row, read from left to right.
pub(super) struct Fields<'a>(&'a [u8]);

pub(super) struct CopyIn {
    sink: Pin<Box<CopyInSink<Bytes>>>,
    buffer: BytesMut,
}

impl Session {
    /// Calls `each` for every row of `query`. `blame` turns the server's errors into ours.
    pub(super) async fn copy_out(
        &self,
        query: &str,
        blame: fn(tokio_postgres::Error) -> StoreError,
        mut each: impl FnMut(Fields<'_>) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        let sql = format!("COPY ({query}) TO STDOUT (FORMAT binary)");
        let mut messages = pin!(self.client.copy_out(&sql).await.map_err(blame)?);
        let mut header = HEADER.len();
        // The protocol sends one message a row; the header shares the first.
        while let Some(message) = messages.next().await {
            let message = message.map_err(blame)?;
            let row = message.get(std::mem::take(&mut header)..).ok_or_else(malformed)?;
            if row != TRAILER {
                each(Fields(row.get(2..).ok_or_else(malformed)?))?;
            }
        }
        Ok(())
    }

    /// Starts a COPY into `target`, a table with its columns.
    pub(super) async fn copy_in(&self, target: &str) -> Result<CopyIn, StoreError> {
        let sink = self.client.copy_in(&format!("COPY {target} FROM STDIN (FORMAT binary)")).await?;
        Ok(CopyIn { sink: Box::pin(sink), buffer: HEADER.into() })
    }
}

impl<'a> Fields<'a> {
    pub fn bytes(&mut self) -> Result<Option<&'a [u8]>, StoreError> {
        let (length, rest) = self.0.split_first_chunk().ok_or_else(malformed)?;
        self.0 = rest;
        let Ok(length) = usize::try_from(i32::from_be_bytes(*length)) else { return Ok(None) };
        self.0.split_off(..length).map(Some).ok_or_else(malformed)
    }

    pub fn text(&mut self) -> Result<Option<&'a str>, StoreError> {
        self.bytes()?.map(|bytes| str::from_utf8(bytes).map_err(|_| malformed())).transpose()
    }

    /// NULL counts as false.
    pub fn is_true(&mut self) -> Result<bool, StoreError> {
        Ok(self.bytes()? == Some(&[1]))
    }

    /// Reads an `int8`, a `uuid` or a `text`.
    pub fn key(&mut self, kind: KeyKind) -> Result<Option<Key<'a>>, StoreError> {
        Ok(match kind {
            KeyKind::Int => self.array()?.map(|bytes| Key::Int(i64::from_be_bytes(bytes))),
            KeyKind::Uuid => self.array()?.map(Key::Uuid),
            KeyKind::Text => self.bytes()?.map(Key::Text),
        })
    }

    pub fn time(&mut self) -> Result<Option<Timestamp>, StoreError> {
        let time = |bytes| Timestamp::from_microsecond(i64::from_be_bytes(bytes).saturating_add(EPOCH));
        self.array()?.map(|bytes| time(bytes).map_err(|_| malformed())).transpose()
    }

    fn array<const N: usize>(&mut self) -> Result<Option<[u8; N]>, StoreError> {
        self.bytes()?.map(|bytes| bytes.try_into().map_err(|_| malformed())).transpose()
    }
}

impl CopyIn {
    /// Starts a row of `fields` fields.
    pub async fn row(&mut self, fields: i16) -> Result<&mut Self, StoreError> {
        if self.buffer.len() >= SEND_BYTES {
            self.sink.send(self.buffer.split().freeze()).await?;
        }
        self.buffer.put_i16(fields);
        Ok(self)
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.buffer.put_i32(bytes.len() as i32);
        self.buffer.put_slice(bytes);
        self
    }

    pub fn optional(&mut self, bytes: Option<impl AsRef<[u8]>>) -> &mut Self {
        match bytes {
            Some(bytes) => return self.bytes(bytes.as_ref()),
            None => self.buffer.put_i32(-1),
        }
        self
    }

    pub fn key(&mut self, key: Key<'_>) -> &mut Self {
        match key {
            Key::Int(number) => self.bytes(&number.to_be_bytes()),
            Key::Uuid(bytes) => self.bytes(&bytes),
            Key::Text(bytes) => self.bytes(bytes),
        }
    }

    pub fn time(&mut self, time: Option<Timestamp>) -> &mut Self {
        self.optional(time.map(|time| (time.as_microsecond() - EPOCH).to_be_bytes()))
    }

    pub async fn finish(mut self) -> Result<(), StoreError> {
        self.buffer.put_slice(TRAILER);
        self.sink.send(self.buffer.freeze()).await?;
        self.sink.as_mut().finish().await?;
        Ok(())
    }
}

fn malformed() -> StoreError {
    StoreError::Database("COPY sent a row of an unexpected shape".into())
}
