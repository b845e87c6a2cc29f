//! `pgconsent demo` shows two purposes and the wall, serves, and leaves nothing behind.

use std::io::{BufRead, BufReader};
use std::net::{Ipv4Addr, TcpStream};
use std::process::{Command, Stdio};

use crate::support::eventually;
use crate::support::proxy::{BINARY, http, signal};
use crate::support::wire::Login;

#[test]
fn the_demo_serves_until_a_signal_and_leaves_nothing() {
    for ending in ["INT", "KILL"] {
        let mut demo = Command::new(BINARY).arg("demo").stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut lines = BufReader::new(demo.stdout.take().unwrap()).lines().map(Result::unwrap);
        let tour = lines.by_ref().take_while(|line| !line.contains("Ctrl-C")).collect::<Vec<_>>().join("\n");
        let after = |mark| tour.split(mark).skip(1).map(numbers).collect::<Vec<_>>();
        let ports: Vec<_> = after("127.0.0.1:").iter().map(|numbers| numbers[0] as u16).collect();
        let seen = ports.first().map(|&port| {
            Login::new(port, "analyst+marketing", "demo", "shop")
                .try_connect()
                .map(|mut client| client.simple("TABLE customers"))
        });
        let token = tour.split("/console#token=").nth(1).and_then(|rest| rest.lines().next());
        let console = ["/console", "/filters"].map(|path| Some(http(*ports.get(1)?, token, "GET", path, "")?.0));
        let wall = ports.get(1).and_then(|&port| http(port, token, "GET", "/wall", ""));
        signal(demo.id(), ending);
        demo.wait().unwrap();

        assert_eq!(console, [Some(200); 2], "{tour}");
        let [support, marketing] = after("  Of ").try_into().unwrap();
        assert_eq!(support[1], support[2], "{tour}");
        assert!(marketing[2] < marketing[1] && marketing[2] > marketing[1] * 3 / 4, "{tour}");
        assert_eq!(crate::support::wire::rows(&seen.unwrap().unwrap()).len(), marketing[2]);
        assert_eq!(after("that role sees only ")[0][0], marketing[2], "{tour}");
        assert_eq!(wall.unwrap().1.matches(r#""state":"standing""#).count(), 3);
        let folder = std::path::Path::new(tour.split("configuration is ").nth(1).unwrap().trim()).parent().unwrap();
        eventually("the demo's files are gone", || !folder.exists());
        assert!(ports.len() == 5 && ports.iter().all(|&port| TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_err()));
    }
}

fn numbers(text: &str) -> Vec<usize> {
    text.split(|character: char| !character.is_ascii_digit()).filter_map(|digits| digits.parse().ok()).collect()
}
