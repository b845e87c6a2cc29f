//! Who is calling, for the rate limit and the log.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use axum::http::HeaderMap;

/// What shares a limit: one customer of an IPv6 network usually has a whole /64.
pub fn network(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        IpAddr::V4(_) => address,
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
    fn only_ipv6_addresses_share_a_network() {
        assert_eq!(network(ip("2001:db8:0:1:2::3")), ip("2001:db8:0:1::"));
        assert_eq!(network(ip("192.0.2.1")), ip("192.0.2.1"));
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
