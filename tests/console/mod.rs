//! HTTP beyond consent itself: the public listener, links, the console's routes, metrics and the description.
//! `scripts/check_console.py` drives the pages in a browser.

mod bases;
mod bodies;
mod links;
mod listener;
mod metrics;
mod openapi;
mod records;
mod scopes;
mod views;
mod wall;

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};

use pgconsent::throwaway::free_port;
use serde_json::{Value, json};

use crate::support::PATIENCE;
use crate::support::proxy::{Config, Proxy, TOKEN};
use crate::support::shop::Shop;

const LINK_SECRET: &str = "link_secret = 'the secret that signs the links of the tests'";

/// A proxy with a public listener.
struct Site {
    proxy: Proxy,
    public_port: u16,
    /// Without the `[public]` section.
    config: Config,
}

struct Reply {
    status: u16,
    head: String,
    body: String,
}

impl Site {
    fn new(config: Config) -> Self {
        let public_port = free_port().unwrap();
        Self { proxy: with_public(&config, public_port, LINK_SECRET).serve(), public_port, config }
    }

    /// Reloads with other keys in `[public]`.
    fn reconfigure(&self, keys: &str) {
        self.proxy.file.rewrite(&with_public(&self.config, self.public_port, keys));
        self.proxy.reload();
    }

    /// `route` is a method and a path.
    fn admin(&self, route: &str, body: Value) -> Reply {
        send(self.proxy.file.admin_port, Some(TOKEN), route, &body)
    }

    fn public(&self, token: &str, route: &str, body: Value) -> Reply {
        send(self.public_port, Some(token), route, &body)
    }

    /// The token of a new link for a customer.
    #[track_caller]
    fn link(&self, key: &str) -> String {
        token_in(&self.admin("POST /links", json!({ "subject": "customer", "key": key })).ok())
    }

    #[track_caller]
    fn answer(&self, key: &str, purpose: &str, granted: bool) {
        self.admin(
            "POST /consents",
            json!({ "subject": "customer", "key": key, "purpose": purpose, "granted": granted }),
        )
        .ok();
    }
}

impl Reply {
    #[track_caller]
    fn ok(&self) -> Value {
        assert_eq!(self.status, 200, "{}", self.body);
        serde_json::from_str(&self.body).unwrap()
    }

    #[track_caller]
    fn fails(&self, status: u16, cause: &str) {
        assert!(self.status == status && self.body.contains(cause), "{} {}", self.status, self.body);
    }

    fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }
}

fn with_ledger(shop: &Shop) -> Config {
    Config { consent_query: None, ..shop.config() }
}

/// Adds a second kind of subject, whose consent is queried, and a constraint that each kind can choose.
fn with_constraints(shop: &Shop) -> Config {
    Config { top: String::new(), ..with_ledger(shop) }.with(
        r#"
[[subjects]]
name = "product"
table = "public.products"
key = "id"
consent_query = "SELECT id AS key, 'research' AS purpose, true AS granted FROM products"
[[constraints]]
name = "my_email"
subject = "customer"
never = "SELECT email FROM public.customers WHERE id = :subject"
[[constraints]]
name = "my_price"
subject = "product"
never = "SELECT price FROM public.products WHERE id = :subject""#,
    )
}

fn with_public(config: &Config, port: u16, keys: &str) -> Config {
    config.clone().with(&format!("[public]\nlisten = '127.0.0.1:{port}'\n{keys}"))
}

fn token_in(link: &Value) -> String {
    link["url"].as_str().unwrap().split_once('#').unwrap().1.to_owned()
}

fn send(port: u16, token: Option<&str>, route: &str, body: &Value) -> Reply {
    let authorization = token.map_or(String::new(), |token| format!("Authorization: Bearer {token}\r\n"));
    let body = if body.is_null() { String::new() } else { body.to_string() };
    let text =
        exchange(port, &format!("{route} HTTP/1.0\r\n{authorization}Content-Length: {}\r\n\r\n{body}", body.len()));
    let (head, body) = text.split_once("\r\n\r\n").unwrap();
    Reply { status: head.split(' ').nth(1).unwrap().parse().unwrap(), head: head.into(), body: body.into() }
}

/// All that the server sends until it closes the connection.
fn exchange(port: u16, request: &str) -> String {
    let mut socket = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    // A refusal may come, and reset the connection, before the whole request is read.
    let _ = socket.write_all(request.as_bytes());
    let mut response = Vec::new();
    let ending = socket.read_to_end(&mut response).map_err(|error| error.kind());
    assert!(matches!(ending, Ok(_) | Err(std::io::ErrorKind::ConnectionReset)), "the connection stayed open");
    String::from_utf8_lossy(&response).into_owned()
}
