//! What `pgconsent demo` says is so. It serves until a signal, and leaves nothing behind.

use std::io::{BufRead, BufReader};
use std::net::{Ipv4Addr, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use crate::support::eventually;
use crate::support::proxy::{BINARY, http, signal};
use crate::support::wire::{Client, Login};

struct Demo {
    process: Child,
    tour: String,
}

impl Demo {
    fn start(flags: &[&str]) -> Self {
        let mut command = Command::new(BINARY);
        let mut process = command.arg("demo").args(flags).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let lines = BufReader::new(process.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
        let tour = lines.take_while(|line| !line.contains("Ctrl-C")).collect::<Vec<_>>().join("\n");
        Self { process, tour }
    }

    /// The rest of the line after `mark`.
    #[track_caller]
    fn after(&self, mark: &str) -> &str {
        let (_, rest) = self.tour.split_once(mark).unwrap_or_else(|| panic!("no {mark:?} in\n{}", self.tour));
        rest.lines().next().unwrap()
    }

    fn connect(&self, purpose: &str) -> Client {
        let port = numbers(self.after("marketing:demo@127.0.0.1:"))[0] as u16;
        Login::new(port, &format!("analyst+{purpose}"), "demo", "shop").connect()
    }

    /// Checks a purpose's line in the table of mechanisms, and returns how many opted in and how many are visible.
    fn counts(&self, purpose: &str) -> [usize; 2] {
        let cells: Vec<_> = self.after(&format!("| {purpose} ")).split('|').collect();
        let counts = [2, 3].map(|place| numbers(&cells[place].replace(',', ""))[0]);
        assert_eq!(self.connect(purpose).value("SELECT count(*) FROM customers"), counts[1].to_string());
        counts
    }

    fn assert_serves_behind_the_wall(&self) {
        assert_eq!(self.counts("support"), [4489; 2]);
        let [opted_in, visible] = self.counts("marketing");
        assert!(opted_in == 2763 && (opted_in * 3 / 4..opted_in).contains(&visible), "{}", self.tour);
        assert_eq!(numbers(self.after("role sees only "))[0], visible);
        let port = numbers(self.after("console is at http://127.0.0.1:"))[0] as u16;
        let get = |path| http(port, Some(self.after("/console#token=")), "GET", path, "").unwrap();
        assert_eq!(get("/console").0, 200);
        assert_eq!(get("/wall").1.matches(r#""state":"standing""#).count(), 3);
    }

    fn assert_ends_cleanly_on(mut self, ending: &str) {
        signal(self.process.id(), ending);
        self.process.wait().unwrap();
        let folder = Path::new(self.after("configuration is ")).parent().unwrap();
        eventually("the demo's files are gone", || !folder.exists());
        for port in self.tour.split("127.0.0.1:").skip(1).map(|rest| numbers(rest)[0] as u16) {
            assert!(TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_err());
        }
    }
}

impl Drop for Demo {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[test]
fn a_click_on_the_demos_page_hides_the_row_and_ends_the_receipt() {
    let demo = Demo::start(&[]);
    demo.assert_serves_behind_the_wall();
    let [opted_in, visible] = demo.counts("research");
    assert!(visible < opted_in && demo.after("| research ").contains("DPPF"), "{}", demo.tour);
    assert!(demo.tour.contains("  NULL\n") && demo.tour.contains("@example.com\n"), "{}", demo.tour);
    assert!(demo.tour.contains("marketing: yes"), "{}", demo.tour);
    let rows = ["SELECT placed_on ", "SELECT name, placed_on "].map(|query| numbers(demo.after(query)).pop().unwrap());
    assert!(rows[0] > 0 && rows[1] == 0, "{}", demo.tour);

    let flags =
        format!("{} --signer {}", demo.after("receipt verify ").trim_end_matches('\\'), demo.after("--signer "));
    let verify = || Command::new(BINARY).args(["receipt", "verify"]).args(flags.split_whitespace()).output().unwrap();
    let mut client = demo.connect("marketing");
    let lookup = format!("SELECT count(*) FROM customers WHERE id = {}", numbers(demo.after(", customer "))[0]);
    assert_eq!((client.value(&lookup).as_str(), verify().status.code()), ("1", Some(0)));
    let port = numbers(demo.after("--allow-provider http://127.0.0.1:"))[0] as u16;
    let token = demo.after(&format!("http://127.0.0.1:{port}/choices#"));
    let click = http(port, Some(token), "POST", "/me/consents", r#"{"topics": ["marketing"], "granted": false}"#);
    assert_eq!(click.unwrap().0, 200);
    assert_eq!((client.value(&lookup).as_str(), verify().status.code()), ("0", Some(1)));
    demo.assert_ends_cleanly_on("INT");
}

#[test]
fn the_plain_demo_leaves_nothing_even_if_it_is_killed() {
    let demo = Demo::start(&["--plain"]);
    demo.assert_serves_behind_the_wall();
    demo.assert_ends_cleanly_on("KILL");
}

fn numbers(text: &str) -> Vec<usize> {
    text.split(|character: char| !character.is_ascii_digit()).filter_map(|digits| digits.parse().ok()).collect()
}
