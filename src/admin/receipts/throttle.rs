//! Counts each address's requests, a minute at a time.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use axum::http::HeaderMap;

const WINDOW: Duration = Duration::from_mins(1);

/// Past this many in a window, new addresses wait for the next.
const MAX_ADDRESSES: usize = 100_000;

/// When the window began, and the counts in it.
pub struct Throttle(Mutex<(Instant, HashMap<IpAddr, u32>)>);

impl Throttle {
    pub fn new(now: Instant) -> Self {
        Self(Mutex::new((now, HashMap::new())))
    }

    /// Counts a request, or says how long it must wait.
    pub fn admit(&self, address: IpAddr, limit: u32, now: Instant) -> Result<(), Duration> {
        let (start, counts) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if now.duration_since(*start) >= WINDOW || counts.is_empty() {
            (*start, *counts) = (now, HashMap::new());
        }
        // One customer of a network usually has a whole /64.
        let address = match address {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            IpAddr::V4(_) => address,
        };
        if counts.get(&address).map_or(counts.len() >= MAX_ADDRESSES, |&count| count >= limit) {
            return Err(WINDOW.saturating_sub(now.duration_since(*start)));
        }
        *counts.entry(address).or_default() += 1;
        Ok(())
    }
}

/// The peer or, behind trusted proxies, the last address in `X-Forwarded-For` that one of them wrote.
pub fn client_address(peer: IpAddr, headers: &HeaderMap, trusted: &[IpAddr]) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b',')).map(|hop| {
        let hop = str::from_utf8(hop).ok()?.trim();
        hop.parse().ok().or_else(|| Some(hop.parse::<SocketAddr>().ok()?.ip()))
    });
    let mut address = peer.to_canonical();
    while trusted.contains(&address)
        && let Some(Some(hop)) = hops.next()
    {
        address = hop.to_canonical();
    }
    address
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ip(text: &str) -> IpAddr {
        text.parse().unwrap()
    }

    #[test]
    fn each_network_has_its_count_until_the_window_ends() {
        let start = Instant::now();
        let throttle = Throttle::new(start);
        let wait = |address, second| {
            throttle.admit(ip(address), 1, start + Duration::from_secs(second)).err().map(|wait| wait.as_secs())
        };
        assert_eq!([wait("192.0.2.1", 0), wait("192.0.2.2", 1), wait("192.0.2.1", 2)], [None, None, Some(58)]);
        assert_eq!([wait("2001:db8::1", 3), wait("2001:db8::2", 4), wait("2001:db8:1::", 5)], [None, Some(56), None]);
        assert_eq!(wait("192.0.2.1", 60), None);
    }

    #[test]
    fn only_a_trusted_proxy_names_the_client() {
        let client = |peer, forwarded: &str| {
            let headers = HeaderMap::from_iter([("x-forwarded-for".parse().unwrap(), forwarded.parse().unwrap())]);
            client_address(ip(peer), &headers, &[ip("10.0.0.1"), ip("10.0.0.2")]).to_string()
        };
        assert_eq!(client("192.0.2.9", "192.0.2.1"), "192.0.2.9");
        assert_eq!(client("::ffff:10.0.0.1", "192.0.2.7, 192.0.2.1:4711, 10.0.0.2"), "192.0.2.1");
        assert_eq!(client("10.0.0.1", "192.0.2.7, unknown"), "10.0.0.1");
    }
}
