//! Setting up a processor that builds tables: `init`, `check`, the wall and a dump.

use std::fs;
use std::process::Command;

use serde_json::json;

use super::site::Site;
use super::{complaint, pgconsent, printed};
use crate::support::server::Database;
use crate::support::wire::Login;

/// The first is how PostgreSQL 14 starts out.
const OPEN_DOORS: &str = "
    GRANT CREATE ON SCHEMA public TO PUBLIC;
    CREATE ROLE app LOGIN PASSWORD 'app';
    CREATE SEQUENCE tickets; GRANT USAGE ON tickets TO PUBLIC; GRANT INSERT, UPDATE (name) ON products TO PUBLIC";

const MODELS: &str = r#"
    CREATE TABLE "Marts".spending AS SELECT customer_id, count(*) FROM orders GROUP BY 1;
    CREATE VIEW "Marts".people AS SELECT id, name FROM customers JOIN "Marts".spending ON id = customer_id;
    CREATE TEMP VIEW seen AS TABLE "Marts".people;
    SET pgconsent.purpose = marketing; CREATE TABLE lab.people AS TABLE customers; CREATE VIEW lab.v AS TABLE lab.people;
    SET pgconsent.purpose = support"#;

#[test]
fn init_confines_a_builder_and_the_other_commands_know_its_workspaces() {
    let flags = ["--temporary-tables", "--workspace", r#"support="Marts""#, "--workspace", "marketing=lab"];
    let mut site = Site::with(OPEN_DOORS, &flags);
    let processor = &site.config["processors"][0];
    let keys = [&processor["temporary_tables"], &processor["workspaces"]];
    assert_eq!(keys, [&json!(true), &json!({ "support": "\"Marts\"", "marketing": "lab" })]);

    let served = site.serve();
    let mut client = served.connect("support");
    client.run(MODELS);
    check_direct_writes(&site);

    site.sql(r#"ALTER DEFAULT PRIVILEGES FOR ROLE READER IN SCHEMA "Marts" GRANT SELECT ON TABLES TO READER"#);
    site.shell("pgconsent wall --config pgconsent.toml > wall.sql && psql $OWNER_URL -v ON_ERROR_STOP=1 -f wall.sql");
    let report = json!(site.report()).to_string();
    assert!(["Marts", "lab.", "warning", "error"].iter().all(|word| !report.contains(word)), "{report}");
    let before = fs::read_to_string(&site.file.path).unwrap();
    let update = pgconsent(&["init", "--accept-guesses", "--update"]).arg(&site.file.path).output().unwrap();
    assert_eq!([printed(update), fs::read_to_string(&site.file.path).unwrap()], [String::new(), before]);

    let key = client.value("SELECT min(id) FROM seen");
    site.sql(&format!("UPDATE consents SET granted = false WHERE customer_id = {key} AND purpose = 'support'"));
    served.proxy.post("/refresh", &json!({ "subject": "customer" }));
    let export = served.proxy.admin("GET", &format!("/export?subject=customer&key={key}"), "").1;
    assert!(export.contains(&format!(r#""rows":[{{"customer_id":{key},"#)), "{export}");
    assert!(printed(site.file.run("purge", &[])).contains("\"Marts\".spending: deleted 1 row\n"));

    site.sql(r#"CREATE VIEW report AS TABLE "Marts".spending; CREATE VIEW second_report AS TABLE lab.v"#);
    let script = site.file.folder.path().join("dump.sql");
    let mut dump = served.proxy.file.command("dump");
    printed(
        dump.args(["--purpose", "support", "--file"])
            .arg(&script)
            .env("PGPASSWORD", &served.password)
            .output()
            .unwrap(),
    );
    let copy = Database::empty(&site.database.server);
    printed(
        Command::new("psql").args(["-X", "-v", "ON_ERROR_STOP=1", "-f"]).arg(&script).arg(copy.url()).output().unwrap(),
    );
    let mut restored = copy.connect();
    assert_eq!(restored.run("SELECT count(*) FROM orders"), client.run("SELECT count(*) FROM orders"));
    assert_eq!(restored.run("SELECT nspname FROM pg_namespace WHERE nspname IN ('Marts', 'lab')"), [""; 0]);
    site.sql("DROP VIEW report, second_report");
    site.shell("pgconsent wall --remove --config pgconsent.toml | psql $OWNER_URL -v ON_ERROR_STOP=1");

    check_findings(&mut site);
    for (flag, cause) in [("billing=x", "use one of marketing, support"), ("support=public", "name another schema")] {
        let output = pgconsent(&["init", "--database", &site.database.url(), "--workspace", flag]).output().unwrap();
        assert!(complaint(output).contains(cause), "{flag}");
    }
}

/// The second wall: what the reading role can do where the proxy does not stop it.
fn check_direct_writes(site: &Site) {
    let mut reader = site.reader().connect();
    reader.run("SET default_transaction_read_only = off");
    let taken =
        ["CREATE TABLE public.mine ()", "SELECT nextval('tickets')", "UPDATE products SET name = 'x' WHERE false"];
    let others = [
        "CREATE SCHEMA mine",
        "CREATE FUNCTION public.mine() RETURNS int RETURN 1",
        "CREATE TABLE pgconsent.mine ()",
        "INSERT INTO products VALUES (99, 'x', 1)",
        "DELETE FROM orders",
        "TRUNCATE order_items",
        "UPDATE consents SET granted = true",
        "DELETE FROM pgconsent.derived",
        "DELETE FROM pgconsent.chunks",
        "DROP SCHEMA lab CASCADE",
    ];
    for sql in taken.iter().chain(&others) {
        assert_eq!(reader.fail(sql).code, "42501", "{sql}");
    }
    let mut app = Login::new(site.database.server.port(), "app", "app", &site.database.name).connect();
    app.run(&format!("BEGIN; {}; ROLLBACK", taken.join("; ")));
}

fn check_findings(site: &mut Site) {
    let database = site.database.name.clone();
    site.sql(&format!(
        r#"CREATE ROLE writers; GRANT DELETE ON orders TO writers; GRANT writers TO READER;
           GRANT CREATE ON SCHEMA public TO PUBLIC; GRANT CREATE ON DATABASE {database} TO READER;
           CREATE TABLE own (id serial); ALTER TABLE own OWNER TO READER;
           REVOKE TEMPORARY ON DATABASE {database} FROM PUBLIC, READER; REVOKE ALL ON SCHEMA lab FROM READER, STORE;
           REVOKE DELETE ON "Marts".spending FROM STORE;
           CREATE TABLE lab.placed AS TABLE customers; CREATE VIEW lab.shown AS TABLE lab.placed;
           CREATE FUNCTION cheapest() RETURNS numeric STABLE LANGUAGE sql AS 'SELECT min(price) FROM products';
           CREATE FUNCTION cheapest(int) RETURNS int STABLE LANGUAGE sql SET search_path = pg_temp, "a, b" AS 'SELECT 1'"#
    ));
    site.set("trusted_functions", json!(["cheapest"]));
    fix_all(site, "no-grant no-grant no-grant no-grant no-record builder-writes function-path function-path");
    site.sql("DROP SCHEMA lab CASCADE").set("processors[0].temporary_tables", false);
    fix_all(site, "no-workspace builder-writes");
    site.fixes(&[]).set("processors[0].database_url", json!(null));
    assert!(site.findings().iter().any(|finding| finding["code"] == "builder-role"));
}

#[track_caller]
fn fix_all(site: &mut Site, codes: &str) {
    let findings = site.findings();
    let found: Vec<_> = findings.iter().map(|finding| finding["code"].as_str().unwrap()).collect();
    assert_eq!(found.join(" "), codes, "{findings:#?}");
    findings.iter().for_each(|finding| site.apply(finding));
}
