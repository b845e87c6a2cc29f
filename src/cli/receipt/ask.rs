//! One request to a status provider. It follows no redirect, which could lead past the allowed providers.

use std::time::Duration;

use anyhow::{anyhow, ensure};
use http_body_util::Full;
use hyper::Request;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::outbound;
use crate::receipt::{Bytes32, Provider, SignedStatus, Token};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_ANSWER_BYTES: usize = 16 << 10;

/// An answer that was signed for this very request.
pub async fn ask(provider: &Provider, receipt: Bytes32, checker: Option<&Token>) -> anyhow::Result<SignedStatus> {
    let nonce = Token::random();
    let mut url = format!("{}/{receipt}?key={}&nonce={nonce}", provider.url, provider.key);
    if let Some(name) = checker {
        url += &format!("&checker={}", utf8_percent_encode(&name.to_string(), NON_ALPHANUMERIC));
    }
    let request = Request::get(url).body(Full::default())?;
    let body = tokio::time::timeout(TIMEOUT, outbound::http(request, None, MAX_ANSWER_BYTES)).await;
    let answer = SignedStatus::decode(&body.map_err(|_| anyhow!("nothing came within {TIMEOUT:?}"))??)?;
    ensure!(*answer.nonce() == nonce, "what came was signed for another request");
    Ok(answer)
}
