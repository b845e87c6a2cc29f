//! The client's side of SCRAM-SHA-256 (RFC 5802 and RFC 7677). No I/O.
//!
//! postgres-protocol has it too, but stretches the password at every login, which takes longer than all else that the
//! proxy does for one. RFC 5802 lets a client keep the stretched password for as long as the server names the same salt.

use std::num::NonZeroU32;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use dashmap::DashMap;
use postgres_protocol::authentication::sasl::{SCRAM_SHA_256, SCRAM_SHA_256_PLUS};
use ring::{digest, hmac, pbkdf2};

use super::Failure;

/// A false server could otherwise keep a thread busy for hours.
const MOST_ITERATIONS: u32 = 100_000;
const MOST_KEPT: usize = 1024;

/// The stretched passwords that a server has proved to know, by a hash of the password, the salt and the iterations.
#[derive(Default)]
pub struct StretchedPasswords(DashMap<blake3::Hash, [u8; 32]>);

pub enum Binding {
    /// To the hash of the server's certificate.
    Certificate(Vec<u8>),
    /// It would be possible, but the server did not offer it.
    Unoffered,
    Impossible,
}

/// An exchange that waits for the server's challenge.
pub struct Opening {
    binding: Binding,
    nonce: String,
}

/// An exchange that waits for the server's proof.
pub struct Response {
    pub message: String,
    transcript: String,
    origin: blake3::Hash,
    stretched: [u8; 32],
}

impl Opening {
    pub fn new(binding: Binding) -> Self {
        Self { binding, nonce: STANDARD.encode(rand::random::<[u8; 18]>()) }
    }

    pub fn mechanism(&self) -> &'static str {
        if matches!(self.binding, Binding::Certificate(_)) { SCRAM_SHA_256_PLUS } else { SCRAM_SHA_256 }
    }

    /// PostgreSQL takes the user's name from the startup message.
    pub fn message(&self) -> String {
        format!("{}n=,r={}", self.header().0, self.nonce)
    }

    pub fn respond(self, challenge: &[u8], password: &str, kept: &StretchedPasswords) -> Result<Response, Failure> {
        let challenge = std::str::from_utf8(challenge).map_err(|_| Failure::Protocol)?;
        let (nonce, salt, iterations) = read_challenge(challenge).ok_or(Failure::Protocol)?;
        if !nonce.starts_with(&self.nonce) {
            return Err(Failure::Protocol);
        }
        if iterations.get() > MOST_ITERATIONS {
            return Err(Failure::Login("the server asks for over 100,000 SCRAM iterations; lower scram_iterations"));
        }
        let origin = blake3::Hasher::new()
            .update(blake3::hash(password.as_bytes()).as_bytes())
            .update(&iterations.get().to_be_bytes())
            .update(&salt)
            .finalize();
        let known = kept.0.get(&origin).map(|stretched| *stretched);
        let stretched = known.unwrap_or_else(|| stretch(password, &salt, iterations));

        let (header, certificate_hash) = self.header();
        let unproved = format!("c={},r={nonce}", STANDARD.encode([header.as_bytes(), certificate_hash].concat()));
        let transcript = format!("n=,r={},{challenge},{unproved}", self.nonce);
        let client_key = sign(&stretched, "Client Key");
        let signature = sign(digest::digest(&digest::SHA256, client_key.as_ref()).as_ref(), &transcript);
        let proof: Vec<u8> = client_key.as_ref().iter().zip(signature.as_ref()).map(|(a, b)| a ^ b).collect();
        Ok(Response { message: format!("{unproved},p={}", STANDARD.encode(proof)), transcript, origin, stretched })
    }

    fn header(&self) -> (&'static str, &[u8]) {
        match &self.binding {
            Binding::Certificate(hash) => ("p=tls-server-end-point,,", hash),
            Binding::Unoffered => ("y,,", &[]),
            Binding::Impossible => ("n,,", &[]),
        }
    }
}

impl Response {
    /// Succeeds only if the server, too, knows the password.
    pub fn verify(self, proof: &[u8], kept: &StretchedPasswords) -> Result<(), Failure> {
        let signature = proof.strip_prefix(b"v=").and_then(|text| STANDARD.decode(text).ok());
        let server_key = hmac::Key::new(hmac::HMAC_SHA256, sign(&self.stretched, "Server Key").as_ref());
        hmac::verify(&server_key, self.transcript.as_bytes(), &signature.ok_or(Failure::Protocol)?)
            .map_err(|_| Failure::Login("the server did not prove that it knows the password"))?;
        if kept.0.len() >= MOST_KEPT {
            kept.0.clear();
        }
        kept.0.insert(self.origin, self.stretched);
        Ok(())
    }
}

/// The nonce, the salt and the number of iterations.
fn read_challenge(challenge: &str) -> Option<(&str, Vec<u8>, NonZeroU32)> {
    let (nonce, rest) = challenge.strip_prefix("r=")?.split_once(",s=")?;
    let (salt, iterations) = rest.split_once(",i=")?;
    Some((nonce, STANDARD.decode(salt).ok()?, iterations.parse().ok()?))
}

fn stretch(password: &str, salt: &[u8], iterations: NonZeroU32) -> [u8; 32] {
    // PostgreSQL takes a password as it is if SASLprep rejects it, or leaves nothing of it.
    let prepared = stringprep::saslprep(password).ok().filter(|text| !text.is_empty()).unwrap_or(password.into());
    let mut stretched = [0; 32];
    pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, iterations, salt, prepared.as_bytes(), &mut stretched);
    stretched
}

fn sign(key: &[u8], text: &str) -> hmac::Tag {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), text.as_bytes())
}

#[cfg(test)]
mod tests {
    use pgwire::api::auth::sasl::scram::{ScramSecret, ScramServerAuth};

    use super::*;
    use crate::policy::Password;

    /// Logs in at pgwire's server. `alter` may change the challenge and the proof on their way.
    fn log_in(stored: &Password, given: &str, kept: &StretchedPasswords, alter: fn(String) -> String) -> bool {
        let Password { iterations, salt, stored_key, server_key } = stored.clone();
        let secret = ScramSecret::Verifier { salt, iterations, stored_key, server_key };
        let (server, opening) = (ScramServerAuth::new(), Opening::new(Binding::Impossible));
        let (challenge, waiting) =
            server.on_client_first_message_with_secret(opening.message().as_bytes(), secret).unwrap();
        let Ok(response) = opening.respond(alter(challenge).as_bytes(), given, kept) else { return false };
        let Ok(proof) = waiting.on_client_final_message(response.message.as_bytes()) else { return false };
        response.verify(alter(proof).as_bytes(), kept).is_ok()
    }

    fn verifier(password: &str) -> Password {
        Password::try_from(password.to_owned()).unwrap()
    }

    #[test]
    fn a_stretched_password_serves_only_its_own_password_and_salt() {
        let (kept, stored) = (StretchedPasswords::default(), verifier("first"));
        assert!(log_in(&stored, "first", &kept, |text| text) && log_in(&stored, "first", &kept, |text| text));
        assert!(!log_in(&stored, "second", &kept, |text| text));
        assert_eq!(kept.0.len(), 1);
        // A new salt, a password that SASLprep changes, and one that it rejects.
        for password in ["first", "\u{2168}\u{ad}", "bell\u{7}"] {
            assert!(log_in(&verifier(password), password, &kept, |text| text), "{password:?}");
        }
        kept.0.alter_all(|_, _| [0; 32]);
        assert!(!log_in(&stored, "first", &kept, |text| text), "what is kept is not used");
    }

    #[test]
    fn a_false_server_is_found_out() {
        let (kept, stored) = (StretchedPasswords::default(), verifier("first"));
        let alterations: [fn(String) -> String; 5] = [
            |text| text.replace("r=", "r=x"),
            |text| text.replace(",i=4096", ",i=0"),
            |text| text.replace(",i=4096", ",i=4000000000"),
            |text| if text.starts_with("v=") { format!("v={}", STANDARD.encode([0; 32])) } else { text },
            |text| if text.starts_with("v=") { "v=".into() } else { text },
        ];
        assert!(alterations.into_iter().all(|alter| !log_in(&stored, "first", &kept, alter)));
        assert!(kept.0.is_empty());
    }
}
