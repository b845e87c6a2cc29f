//! `pgconsent dump`. Person 1 consents, and person 2 does not.

use std::process::Command;

use super::*;
use crate::answers::masks::FIX_SECRET;
use crate::support::proxy::PASSWORD;
use crate::support::wall;

const SCHEMA: &str = r#"
    CREATE SEQUENCE loose; CREATE SEQUENCE idle;
    CREATE TABLE "Film's *" (id serial PRIMARY KEY);
    CREATE TABLE users (id int PRIMARY KEY DEFAULT nextval('loose'), password text NOT NULL, token text NOT NULL UNIQUE,
                        phone text NOT NULL, friend int REFERENCES users, film int REFERENCES "Film's *");
    CREATE UNIQUE INDEX ON users (lower(password));
    COMMENT ON CONSTRAINT users_friend_fkey ON users IS 'may be hidden';
    CREATE TABLE visits (user_id int REFERENCES users, day int, place text NOT NULL) PARTITION BY LIST (day);
    CREATE TABLE "Film's visits" PARTITION OF visits DEFAULT;
    CREATE TABLE notes (id int GENERATED ALWAYS AS IDENTITY, user_id int REFERENCES users);
    ALTER TABLE notes ENABLE ROW LEVEL SECURITY; CREATE POLICY first ON notes USING (id = 1);
    CREATE VIEW friends AS SELECT id, friend FROM users;
    CREATE VIEW films AS TABLE "Film's *"; CREATE VIEW more_films AS TABLE films;
    CREATE FUNCTION count_films() RETURNS bigint LANGUAGE sql RETURN (SELECT count(*) FROM films);
    CREATE EXTENSION tcn; CREATE TABLE jobs (); ALTER EXTENSION tcn ADD TABLE jobs;
    UPDATE pg_extension SET extconfig = ARRAY['jobs'::regclass::oid], extcondition = '{""}' WHERE extname = 'tcn';
    SELECT lo_create(0);
    INSERT INTO "Film's *" DEFAULT VALUES;
    INSERT INTO users (password, token, phone, friend, film) VALUES ('a', 'a', 'a', 2, 1), ('b', 'b', 'b', 1, 1), ('c', 'c', 'c', 1, 1);
    INSERT INTO visits VALUES (1, 1, 'a'), (2, 1, 'b');
    INSERT INTO notes (user_id) VALUES (1), (1), (2)"#;

const RULES: &str = "
    tables = [{ name = 'visits', subject = 'customer', key = 'user_id' }, { name = 'notes', subject = 'customer', key = 'user_id' }]
    columns = [
        { table = 'users', name = 'password', level = 'critical', locked = true, mask = { constant = '!' } },
        { table = 'users', name = 'token', mask = { constant = '' } },
        { table = 'users', name = 'id', mask = 'pseudonym' },
        { table = 'users', name = 'friend', mask = 'pseudonym' },
        { table = 'visits', name = 'user_id', mask = 'pseudonym' },
        { table = 'notes', name = 'user_id', mask = 'pseudonym' },
        { table = 'users', name = 'phone', consent = true },
        { table = 'visits', name = 'place', level = 'high' },
    ]";

#[track_caller]
fn succeed(command: &mut Command) -> String {
    let output = command.env("PGPASSWORD", PASSWORD).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn a_dump_restores_with_the_keys_that_still_hold() {
    let (database, config) = application(SCHEMA, "'id'", RULES, "");
    let proxy = Config { is_walled: true, ..config }.write().serve();
    database.connect().run(&format!("REVOKE ALL ON loose, idle FROM {}", wall::READER));
    database.connect().run(FIX_SECRET);
    post(&proxy, [grant(&1.into()), grant(&3.into())]);
    let script = proxy.file.folder.path().join("dump.sql");
    let check = |options: &[&str]| {
        succeed(proxy.file.command("dump").args(["--purpose", "marketing", "--file"]).arg(&script).args(options));
        let copy = Database::empty(&database.server);
        succeed(Command::new("psql").args(["-X", "-v", "ON_ERROR_STOP=1", "-f"]).arg(&script).arg(copy.url()));
        let cases = [
            ("SELECT concat(id, password, token, phone) FROM users ORDER BY id", "17643!,19039!"),
            ("SELECT (SELECT count(*) FROM visits) || ' ' || (SELECT count(*) FROM notes)", "1 1"),
            ("SELECT viewname FROM pg_views WHERE schemaname IN ('public', 'pgconsent')", "friends"),
            (
                "SELECT relname || polname FROM pg_class c LEFT JOIN pg_policy ON polrelid = c.oid WHERE relrowsecurity",
                "notesfirst",
            ),
            (
                "SELECT DISTINCT conname FROM pg_constraint WHERE contype = 'f' ORDER BY 1",
                "notes_user_id_fkey,visits_user_id_fkey",
            ),
        ];
        let mut client = copy.connect();
        for (sql, wanted) in cases {
            assert_eq!(client.run(sql).join(","), wanted, "{sql}");
        }
    };
    check(&["--inserts"]);
    wall::put_up(&proxy.file, &database.login());
    check(&[]);

    let printed = succeed(proxy.file.command("dump").args(["--purpose", "marketing", "--print"]));
    assert!(succeed(Command::new("sh").args(["-c", &printed])).contains("Film's visits"));
}
