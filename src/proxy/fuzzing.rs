//! Feeds arbitrary bytes to everything that reads frames.

use bytes::BytesMut;

use super::frame::{self, Body};
use super::protocol::Format;
use super::replies::{Audience, Expected, Replies, Request};
use super::rows::{self, RowFilter};
use super::startup::Startup;
use crate::sql::Refusal;

/// The first eight bytes choose the requests in flight; the rest is read as frames. All output must be whole frames.
pub fn frames(bytes: &[u8]) {
    use Request::*;
    let Some((requests, mut rest)) = bytes.split_at_checked(8) else { return };
    let mut replies = Replies::default();
    let mut output = BytesMut::new();
    for &choice in requests {
        let request = [Parse, Bind, Describe, Execute, Close, Sync, Query, Query][usize::from(choice & 7)];
        let audience = match choice >> 3 & 3 {
            0 => Audience::Proxy,
            1 => Audience::Refused(Refusal::denied("refused")),
            _ => Audience::Client,
        };
        let rows =
            (choice & 32 != 0).then(|| RowFilter::new(vec![Vec::new(); usize::from(choice >> 6)], Format::Text, 0));
        replies.expect(Expected { rows, ..Expected::new(request, audience) });
    }
    if requests[0] & 128 != 0 {
        replies.overrule(u64::from(requests[1] & 7), Refusal::denied("overruled"));
    }
    if let Ok(startup) = Startup::read(Body(rest), requests[2] & 1 != 0) {
        let _ = super::startup::options(&startup.options);
    }
    while let Some(message) = frame::size(rest).ok().flatten().and_then(|size| rest.split_off(..size)) {
        let _ = replies.relay(message, &mut output, |_, _| ());
        let _ = rows::relay_description(Body::of(message), 1, &mut output);
        if let Ok(bind) = super::bind::Bind::read(message, Body::of(message)) {
            bind.parameter(1);
            bind.has_usual_formats();
            output.extend(bind.edited(Some(1), 2).into_iter().flatten().flatten());
        }
    }
    let mut written = &output[..];
    while !written.is_empty() {
        let size = frame::size(written).ok().flatten();
        assert!(size.and_then(|size| written.split_off(..size)).is_some(), "a torn frame was written");
    }
}
