//! OpenLDAP's server, on loopback.

use std::fs;
use std::net::{Ipv4Addr, TcpStream};
use std::process::{Child, Command, Stdio};

use pgconsent::throwaway::free_port;
use tempfile::TempDir;

use super::authority::Authority;
use crate::support::eventually;

/// It refuses every request in the clear but StartTLS, and takes a name without a password for an anonymous login.
const CONFIGURATION: &str = r#"
include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/inetorgperson.schema
moduleload back_mdb
moduleload ppolicy
TLSCertificateFile server.crt
TLSCertificateKeyFile server.key
security tls=1
allow bind_anon_dn
database mdb
suffix "dc=shop"
directory .
dbnosync
access to attrs=userPassword by anonymous auth
access to * by dn.exact="cn=proxy,dc=shop" read by anonymous auth
overlay ppolicy
ppolicy_default "cn=policy,dc=shop"
"#;

/// Passwords expire after a day.
const BASE: &str = "
dn: dc=shop
objectClass: domain

dn: cn=policy,dc=shop
objectClass: device
objectClass: pwdPolicy
pwdAttribute: userPassword
pwdMaxAge: 86400
pwdLockout: TRUE

dn: cn=proxy,dc=shop
objectClass: person
sn: proxy
userPassword: the proxy's password

dn: ou=people,dc=shop
objectClass: organizationalUnit
";

/// Killed when dropped.
pub struct Directory {
    /// For StartTLS.
    pub port: u16,
    pub tls_port: u16,
    process: Option<Child>,
    folder: TempDir,
}

impl Directory {
    pub fn new(authority: &Authority) -> Self {
        let folder = TempDir::new().unwrap();
        authority.write_server_files(folder.path());
        fs::write(folder.path().join("slapd.conf"), CONFIGURATION).unwrap();
        Self { port: free_port().unwrap(), tls_port: free_port().unwrap(), process: None, folder }
    }

    /// Starts anew, with these entries in LDIF.
    pub fn serve(&mut self, entries: &str) {
        self.stop();
        let _ = fs::remove_file(self.folder.path().join("data.mdb"));
        fs::write(self.folder.path().join("entries.ldif"), format!("{}\n{entries}", BASE.trim_start())).unwrap();
        let loaded = self.command("slapadd").args(["-q", "-l", "entries.ldif"]).output().expect("the tests need slapd");
        assert!(loaded.status.success(), "{loaded:?}");
        let addresses = format!("ldap://127.0.0.1:{} ldaps://127.0.0.1:{}", self.port, self.tls_port);
        let process = self.command("slapd").args(["-d", "0", "-h", &addresses]).stderr(Stdio::null()).spawn();
        self.process = Some(process.unwrap());
        eventually("slapd listens", || TcpStream::connect((Ipv4Addr::LOCALHOST, self.tls_port)).is_ok());
    }

    pub fn id(&self) -> u32 {
        self.process.as_ref().unwrap().id()
    }

    pub fn stop(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = process.kill();
            let _ = process.wait();
        }
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap()));
        command.current_dir(&self.folder).args(["-f", "slapd.conf"]);
        command
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        self.stop();
    }
}
