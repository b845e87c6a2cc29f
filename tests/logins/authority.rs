//! A certificate authority, for servers and for people.

use std::fs;
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CertifiedIssuer, DistinguishedName, DnType,
    IsCa, KeyIdMethod, KeyPair, RevokedCertParams, SerialNumber, date_time_ymd,
};

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

/// A certificate and its key, in PEM.
#[derive(Clone)]
pub struct Credential {
    pub chain: String,
    pub key: String,
    serial: SerialNumber,
}

impl Authority {
    pub fn new(name: &str) -> Self {
        Self(CertifiedIssuer::self_signed(authority(name), KeyPair::generate().unwrap()).unwrap())
    }

    pub fn delegate(&self, name: &str, expires: SystemTime) -> Self {
        let parameters = expiring(authority(name), expires);
        Self(CertifiedIssuer::signed_by(parameters, KeyPair::generate().unwrap(), &self.0).unwrap())
    }

    pub fn pem(&self) -> String {
        self.0.pem()
    }

    pub fn issue(&self, mut parameters: CertificateParams) -> Credential {
        let (key, serial) = (KeyPair::generate().unwrap(), SerialNumber::from(rand::random::<u64>() >> 2 | 1 << 62));
        parameters.serial_number = Some(serial.clone());
        Credential { chain: parameters.signed_by(&key, &self.0).unwrap().pem(), key: key.serialize_pem(), serial }
    }

    /// Writes `authority.crt`, and `server.crt` and `server.key` for `localhost`.
    pub fn write_server_files(&self, folder: &Path) {
        let server = self.issue(CertificateParams::new(["localhost".into()]).unwrap());
        for (name, text) in [("authority.crt", self.pem()), ("server.crt", server.chain), ("server.key", server.key)] {
            fs::write(folder.join(name), text).unwrap();
        }
    }

    /// A list that is due to be replaced in the year `until`.
    pub fn revoke(&self, credential: &Credential, until: i32) -> String {
        let since = date_time_ymd(2001, 1, 1);
        let serial_number = credential.serial.clone();
        let list = CertificateRevocationListParams {
            this_update: since,
            next_update: date_time_ymd(until, 1, 1),
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: vec![RevokedCertParams {
                serial_number,
                revocation_time: since,
                reason_code: None,
                invalidity_date: None,
            }],
            key_identifier_method: KeyIdMethod::Sha256,
        };
        list.signed_by(&self.0).unwrap().pem().unwrap()
    }
}

pub fn person(name: &str, group: &str) -> CertificateParams {
    let mut parameters = CertificateParams::default();
    parameters.distinguished_name = DistinguishedName::new();
    parameters.distinguished_name.push(DnType::OrganizationalUnitName, group);
    parameters.distinguished_name.push(DnType::CommonName, name);
    parameters
}

pub fn expiring(mut parameters: CertificateParams, time: SystemTime) -> CertificateParams {
    let seconds = time.duration_since(UNIX_EPOCH).unwrap().as_secs();
    parameters.not_after = date_time_ymd(1970, 1, 1) + Duration::from_secs(seconds);
    parameters
}

fn authority(name: &str) -> CertificateParams {
    let mut parameters = person(name, "authorities");
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    parameters
}
