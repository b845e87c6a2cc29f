//! A small OpenID Connect provider on loopback, which can also fail in several ways.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::process::Command;
use std::sync::{Arc, Mutex, MutexGuard};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::rand::SystemRandom;
use ring::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaKeyPair, RsaPublicKeyComponents};
use serde_json::{Value, json};

pub struct Provider {
    pub issuer: String,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
pub struct State {
    pub keys: Vec<Value>,
    pub fault: Option<Fault>,
    /// How often the keys were asked for.
    pub fetches: u64,
    /// What any code is redeemed for.
    pub id_token: String,
    /// The head and the body of the last request for that.
    pub redemption: String,
    stalled: Vec<TcpStream>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    HangsUp,
    Stalls,
    SaysTooMuch,
    Redirects,
    HasAnotherName,
    HasKeysInTheClear,
}

impl Provider {
    pub fn start() -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let issuer = format!("http://{}/realm", listener.local_addr().unwrap());
        let state = Arc::<Mutex<State>>::default();
        let (own_name, shared) = (issuer.clone(), state.clone());
        std::thread::spawn(move || {
            listener.incoming().flatten().for_each(|socket| shared.lock().unwrap().answer(&own_name, socket))
        });
        Self { issuer, state }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }
}

impl State {
    fn answer(&mut self, issuer: &str, mut socket: TcpStream) {
        let mut request = BufReader::new(&socket);
        let head: Vec<_> = (&mut request).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
        let mut body = match head.first().and_then(|line| line.split(' ').nth(1)) {
            Some("/realm/.well-known/openid-configuration") => {
                json!({
                    "issuer": issuer, "jwks_uri": format!("{issuer}/keys"),
                    "authorization_endpoint": format!("{issuer}/authorize?tenant=1"),
                    "token_endpoint": format!("{issuer}/token"),
                })
            }
            Some("/realm/token") => {
                let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
                self.redemption = head.join("\n") + "\n";
                request.take(length.unwrap()).read_to_string(&mut self.redemption).unwrap();
                json!({ "id_token": self.id_token })
            }
            Some("/realm/keys") => {
                self.fetches += 1;
                json!({ "keys": self.keys })
            }
            _ => return,
        };
        let mut status = "200 OK";
        match self.fault {
            None => {}
            Some(Fault::HangsUp) => return,
            Some(Fault::Stalls) => return self.stalled.push(socket),
            Some(Fault::SaysTooMuch) => body["padding"] = "x".repeat(1 << 19).into(),
            Some(Fault::Redirects) => status = "302 Found\r\nLocation: /realm/keys",
            Some(Fault::HasAnotherName) => body["issuer"] = format!("{issuer}/other").into(),
            // Not known to be loopback, though it would lead nowhere else.
            Some(Fault::HasKeysInTheClear) => body["jwks_uri"] = issuer.replace("127.0.0.1", "127.1").into(),
        }
        let _ = socket.write_all(format!("HTTP/1.1 {status}\r\nConnection: close\r\n\r\n{body}").as_bytes());
    }
}

pub enum Signer {
    Rsa(RsaKeyPair),
    Elliptic(EcdsaKeyPair, &'static str),
    Edwards(Ed25519KeyPair),
}

impl Signer {
    pub fn rsa() -> Self {
        let output = Command::new("openssl").args(["genpkey", "-algorithm", "RSA"]).output().unwrap();
        Self::Rsa(RsaKeyPair::from_pkcs8(pem::parse(output.stdout).unwrap().contents()).unwrap())
    }

    pub fn elliptic(curve: &'static str) -> Self {
        let scheme = match curve {
            "P-256" => &signature::ECDSA_P256_SHA256_FIXED_SIGNING,
            _ => &signature::ECDSA_P384_SHA384_FIXED_SIGNING,
        };
        let random = SystemRandom::new();
        let key = EcdsaKeyPair::generate_pkcs8(scheme, &random).unwrap();
        Self::Elliptic(EcdsaKeyPair::from_pkcs8(scheme, key.as_ref(), &random).unwrap(), curve)
    }

    pub fn edwards() -> Self {
        Self::Edwards(Ed25519KeyPair::from_seed_unchecked(&rand::random::<[u8; 32]>()).unwrap())
    }

    /// Its public half, with further members.
    pub fn public(&self, further: Value) -> Value {
        let key = match self {
            Self::Rsa(key) => {
                let RsaPublicKeyComponents::<Vec<u8>> { n, e } = key.public().into();
                json!({ "kty": "RSA", "n": encode(n), "e": encode(e) })
            }
            Self::Elliptic(key, curve) => {
                let point = &key.public_key().as_ref()[1..];
                let (x, y) = point.split_at(point.len() / 2);
                json!({ "kty": "EC", "crv": curve, "x": encode(x), "y": encode(y) })
            }
            Self::Edwards(key) => json!({ "kty": "OKP", "crv": "Ed25519", "x": encode(key.public_key()) }),
        };
        merged(key, further)
    }

    pub fn sign(&self, header: &Value, claims: &Value) -> String {
        let random = SystemRandom::new();
        token(header, claims, |message| match self {
            Self::Rsa(key) => {
                let padding: &'static dyn signature::RsaEncoding = match header["alg"].as_str().unwrap() {
                    "RS384" => &signature::RSA_PKCS1_SHA384,
                    "RS512" => &signature::RSA_PKCS1_SHA512,
                    "PS256" => &signature::RSA_PSS_SHA256,
                    "PS384" => &signature::RSA_PSS_SHA384,
                    "PS512" => &signature::RSA_PSS_SHA512,
                    _ => &signature::RSA_PKCS1_SHA256,
                };
                let mut signed = vec![0; key.public().modulus_len()];
                key.sign(padding, &random, message, &mut signed).unwrap();
                signed
            }
            Self::Elliptic(key, _) => key.sign(&random, message).unwrap().as_ref().into(),
            Self::Edwards(key) => key.sign(message).as_ref().into(),
        })
    }
}

pub fn token(header: &Value, claims: &Value, sign: impl FnOnce(&[u8]) -> Vec<u8>) -> String {
    let message = format!("{}.{}", encode(header.to_string()), encode(claims.to_string()));
    format!("{message}.{}", encode(sign(message.as_bytes())))
}

/// A null among the `changes` removes a member.
pub fn merged(mut object: Value, changes: Value) -> Value {
    let members = object.as_object_mut().unwrap();
    members.extend(changes.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    object
}

pub fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}
