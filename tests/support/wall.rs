//! Puts a test's proxy behind the wall.

use std::sync::Mutex;

use super::proxy::ConfigFile;
use super::wire::Login;

/// The role of the analyst's statements, and its password.
pub const READER: &str = "walled_reader";

/// With `PGCONSENT_WALL` set, every proxy of the tests runs behind the wall.
pub fn is_everywhere() -> bool {
    std::env::var_os("PGCONSENT_WALL").is_some()
}

/// Makes the role, as a careless operator would: it may read every table, later ones too.
pub fn add_reader(superuser: &Login) {
    // All databases of a server share their roles.
    static ROLES: Mutex<()> = Mutex::new(());
    let mut client = superuser.connect();
    {
        let _alone = ROLES.lock().unwrap();
        if client.run(&format!("SELECT 1 FROM pg_roles WHERE rolname = '{READER}'")).is_empty() {
            client.run(&format!("CREATE ROLE {READER} LOGIN PASSWORD '{READER}'"));
        }
    }
    let schemas =
        "SELECT quote_ident(nspname) FROM pg_namespace WHERE nspname !~ '^(pg_|pgconsent$|information_schema$)'";
    for schema in client.run(schemas) {
        client.run(&format!(
            "GRANT USAGE ON SCHEMA {schema} TO {READER};
             GRANT SELECT ON ALL TABLES IN SCHEMA {schema} TO {READER};
             GRANT SELECT ON ALL SEQUENCES IN SCHEMA {schema} TO {READER};
             ALTER DEFAULT PRIVILEGES IN SCHEMA {schema} GRANT SELECT ON TABLES TO {READER}"
        ));
    }
}

/// The role's own login to the superuser's database, past the proxy.
pub fn reader(superuser: &Login) -> Login {
    Login::new(superuser.port, READER, READER, &superuser.parameters["database"])
}

pub fn reader_url(superuser: &Login) -> String {
    format!("postgres://{READER}:{READER}@127.0.0.1:{}/{}", superuser.port, superuser.parameters["database"])
}

/// What `pgconsent wall` prints.
#[track_caller]
pub fn script(file: &ConfigFile, arguments: &[&str]) -> String {
    let output = file.run("wall", arguments);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub fn put_up(file: &ConfigFile, owner: &Login) {
    owner.connect().run(&script(file, &[]));
}

/// Makes a change that outdates the wall, or that the wall forbids, as its owner would have to.
pub fn around(file: &ConfigFile, owner: &Login, change: impl FnOnce()) {
    if is_everywhere() {
        owner.connect().run(&script(file, &["--remove"]));
    }
    change();
    if is_everywhere() {
        put_up(file, owner);
    }
}
