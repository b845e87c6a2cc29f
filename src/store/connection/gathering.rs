//! A socket that reads a long result in large parts.
//!
//! PostgreSQL sends 8 KB at a time. A reader that keeps up is woken for each, and the server pays for the waking. So
//! well into a result, a socket that has run dry is taken off the runtime's watch for a moment, while more gathers.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::Sleep;

/// The end of a result can be one pause late. This much takes the server many times as long.
const LONG_BYTES: usize = 4 << 20;
const PAUSE: Duration = Duration::from_millis(1);

pub struct Gathering {
    state: State,
    /// The bytes read since the last request.
    flow: usize,
    has_read_since_pause: bool,
}

enum State {
    Watched(TcpStream),
    Paused {
        socket: std::net::TcpStream,
        end: Pin<Box<Sleep>>,
        reader: Waker,
    },
    /// The runtime failed to release the socket or to take it back.
    Lost,
}

impl Gathering {
    pub fn new(stream: TcpStream) -> Self {
        Self { state: State::Watched(stream), flow: 0, has_read_since_pause: false }
    }

    fn pause(&mut self, reader: Waker) -> io::Result<()> {
        if let State::Watched(stream) = std::mem::replace(&mut self.state, State::Lost) {
            self.state = State::Paused { socket: stream.into_std()?, end: Box::pin(tokio::time::sleep(PAUSE)), reader };
        }
        self.has_read_since_pause = false;
        Ok(())
    }

    /// Ends any pause.
    fn watched(&mut self) -> io::Result<Pin<&mut TcpStream>> {
        if matches!(self.state, State::Paused { .. })
            && let State::Paused { socket, reader, .. } = std::mem::replace(&mut self.state, State::Lost)
        {
            reader.wake();
            self.state = State::Watched(TcpStream::from_std(socket)?);
        }
        match &mut self.state {
            State::Watched(stream) => Ok(Pin::new(stream)),
            State::Paused { .. } | State::Lost => Err(io::ErrorKind::NotConnected.into()),
        }
    }
}

impl AsyncRead for Gathering {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        loop {
            if let State::Paused { end, reader, .. } = &mut self.state {
                reader.clone_from(context.waker());
                ready!(end.as_mut().poll(context));
            }
            let room = buffer.remaining();
            if self.watched()?.poll_read(context, buffer)?.is_ready() {
                self.flow = self.flow.saturating_add(room - buffer.remaining());
                self.has_read_since_pause = true;
                return Poll::Ready(Ok(()));
            }
            // A task that has used up its turn is told to wait, though the socket may hold more.
            if self.flow < LONG_BYTES || !self.has_read_since_pause || !tokio::task::coop::has_budget_remaining() {
                return Poll::Pending;
            }
            self.pause(context.waker().clone())?;
        }
    }
}

impl AsyncWrite for Gathering {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.flow = 0;
        self.watched()?.poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        self.flow = 0;
        self.watched()?.poll_write_vectored(context, parts)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    /// TCP has nothing to flush.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        self.watched()?.poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;

    #[tokio::test]
    async fn a_pause_loses_neither_bytes_nor_requests_nor_the_end() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut near = Gathering::new(TcpStream::connect(listener.local_addr().unwrap()).await.unwrap());
        let (mut far, _) = listener.accept().await.unwrap();
        let result: Vec<u8> = (0..LONG_BYTES + 100_000).map(|index| (index % 251) as u8).collect();
        for ends_with_request in [true, false] {
            let mut read = vec![0; result.len()];
            tokio::try_join!(far.write_all(&result), near.read_exact(&mut read)).unwrap();
            assert!(read == result);
            tokio::task::yield_now().await;
            assert!(futures_util::FutureExt::now_or_never(near.read_u8()).is_none());
            assert!(matches!(near.state, State::Paused { .. }));
            if ends_with_request {
                near.write_u8(7).await.unwrap();
                assert_eq!(far.read_u8().await.unwrap(), 7);
            }
        }
        drop(far);
        assert_eq!(near.read(&mut [0]).await.unwrap(), 0);
    }
}
