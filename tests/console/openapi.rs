//! The OpenAPI description against the running routes.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Site, send, token_in, with_constraints};
use crate::support::eventually;
use crate::support::proxy::{BINARY, Config, TOKEN};
use crate::support::shop::{Key, Shop};

const EXTRA: &str = "
[[row_masks]]
table = 'public.orders'
columns = ['memo']
store = 'ranges'
time = 'paid_at'
[[row_masks]]
table = 'public.items'
columns = ['memo']
store = 'sketch'
[[row_masks]]
table = 'public.customers'
columns = ['score']
store = 'conditions'
conditions = [{ name = 'high', shows = ['score'], where = 'score > 1' }]
[[columns]]
table = 'public.customers'
name = 'email'
consent = true
level = 'low'
[records]
keep_days = 1";

/// A site, with the description that it serves.
struct Described {
    site: Site,
    description: Value,
    link: String,
    keys: TempDir,
    _shop: Shop,
}

/// A listener's key in the configuration, a method and a path's pattern.
type Route = (String, String, String);

#[test]
fn the_description_has_exactly_the_routes_of_each_listener() {
    let api = Described::new();
    assert_eq!(api.description["info"]["version"], env!("CARGO_PKG_VERSION"));
    // A router cannot list its paths. So each one that the source or the description names is asked for its methods.
    let mut paths: BTreeSet<_> = api.routes().into_iter().map(|(_, _, path)| path).collect();
    paths_in_source(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src/admin"), &mut paths);
    let mut served = BTreeSet::new();
    for (listener, path) in paths.iter().flat_map(|path| [("admin.listen", path), ("public.listen", path)]) {
        let token = if listener == "admin.listen" { TOKEN } else { &api.link };
        let reply = send(api.port(listener), Some(token), &format!("TRACE {}", filled(path)), &Value::Null);
        assert!([404, 405].contains(&reply.status), "{listener} {path}: {}", reply.status);
        let methods = reply.header("allow").into_iter().flat_map(|list| list.split(',')).filter(|&name| name != "HEAD");
        served.extend(methods.map(|method| (listener.to_owned(), method.to_owned(), path.clone())));
    }
    assert_eq!(served.symmetric_difference(&api.routes()).collect::<Vec<_>>(), Vec::<&Route>::new());

    for (listener, method, path) in served {
        let opens = |token: Option<&str>| {
            send(api.port(&listener), token, &format!("{method} {}", filled(&path)), &Value::Null).status != 401
        };
        let expected = match api.scheme(&method, &path) {
            None => [true, true, true],
            Some("token") => [false, true, false],
            Some(_) => [false, false, true],
        };
        assert_eq!([None, Some(TOKEN), Some(&api.link)].map(opens), expected, "{method} {path}");
    }
}

#[test]
fn every_operation_takes_and_gives_what_the_description_says() {
    let api = Described::new();
    let mut untried: BTreeSet<_> = api.routes().into_iter().map(|(_, method, path)| (method, path)).collect();
    let mut call = |route: &str, body: Value| {
        let (operation, answer) = api.call(route, &body, 200);
        untried.remove(&operation);
        answer
    };
    let who = "subject=customer&key=1";
    let email = "public.customers.email";
    let event = json!({
        "subject": "customer", "key": 1, "purpose": "marketing", "granted": true, "at": "2026-03-01T09:00:00Z",
        "expires_at": "2999-01-01T00:00:00Z", "notice": "v3", "source": "sign-up form", "id": "7f3a",
    });
    call("POST /consents", event);
    call(
        "POST /consents",
        json!([{ "subject": "customer", "key": "1", "purpose": "research", "granted": true, "attribute": email }]),
    );
    let webhook = "/webhooks/none?subject=customer&match=email&purpose=research";
    call(&format!("GET {webhook}"), Value::Null);
    call(&format!("POST {webhook}"), json!({ "email": "p3@example.org", "granted": false }));
    call("POST /preferences", json!({ "subject": "customer", "key": 1, "attribute": email, "level": "high" }));
    call("POST /refresh", json!({ "subject": "product", "key": 1, "keys": ["2"] }));
    call("POST /links", json!({ "subject": "customer", "key": 1, "lifetime": 60 }));
    call("POST /explain", json!({ "sql": "TABLE customers", "purpose": "research", "processor": "analyst" }));
    call("POST /explain", json!({ "sql": "TABLE customers" }));
    call("POST /me/consents", json!({ "topics": ["research"], "granted": true }));
    call("POST /me/preferences", json!({ "attribute": email, "level": null }));
    call("POST /me/constraints", json!({ "name": "my_email", "active": true }));
    let me = call("POST /me/mask-conditions", json!({ "name": "high", "active": true }));
    assert_eq!(me["mask_conditions"]["offered"][0]["active"], true);
    call("POST /mask-conditions", json!({ "subject": "customer", "key": 1, "name": "high", "active": false }));
    assert_eq!(call(&format!("GET /mask-conditions?{who}"), Value::Null)["offered"][0]["active"], false);
    call(
        "POST /data-receipts",
        json!({ "subject": "customer", "key": 1, "purpose": "research", "processor": "analyst", "tables": ["notes"] }),
    );
    let terms = json!({
        "from": "2026-03-01T09:00:00Z", "until": "2999-01-01T00:00:00Z", "processors": ["analyst"], "max_rows": 3, "share": 0.5,
        "samples_for": { "analyst": [] },
    });
    call(
        "POST /consents",
        json!({ "subject": "customer", "key": 1, "purpose": "billing", "granted": true, "terms": terms }),
    );
    let free = json!({ "never": "SELECT name FROM public.customers WHERE city = 'Accra'" });
    call("POST /constraints", json!([free, { "name": "my_price", "key": 1, "active": true }]));
    let shape = call("GET /constraints", Value::Null)["shapes"][0]["shape"].take();
    call(&format!("DELETE /constraints?shape={shape}"), Value::Null);
    let ranges = json!([{ "from": "2024-01-01T00:00:00Z", "until": "2024-02-01T00:00:00Z", "private": ["memo"] }]);
    call("POST /masks", json!({ "table": "public.orders", "key": 1, "ranges": ranges }));
    call(
        "POST /masks",
        json!({ "table": "public.items", "rows": [{ "row": { "id": 11 }, "private": ["memo"] }], "rebuild": true }),
    );
    call("GET /masks?table=public.orders&key=1", Value::Null);
    let public_key = std::fs::read_to_string(api.keys.path().join("person.pub")).unwrap();
    call("PUT /subject-keys", json!({ "subject": "customer", "key": 2, "public_key": public_key }));
    call("POST /receipts", api.signed_receipt());
    call("DELETE /subject-keys?subject=customer&key=2", Value::Null);
    let receipts = call(&format!("GET /receipts?{who}"), Value::Null);
    let id = receipts["receipts"][0]["id"].as_str().unwrap();
    for path in [
        format!("status/{id}?nonce=1&checker=me"),
        format!("status/{id}/crl"),
        format!("receipts/{id}/checks?before=2999-01-01T00:00:00Z"),
        format!("receipts/{id}/certificate"),
    ] {
        call(&format!("GET /{path}"), Value::Null);
    }
    call("POST /reload", Value::Null);
    api.site.proxy.connect("research").run("CREATE TABLE lab.t AS SELECT id, rank() OVER () FROM customers");
    api.site.proxy.connect("research").fail("SELECT 1 / 0");
    eventually("the statement is listed", || call("GET /access", Value::Null)["records"] != json!([]));
    eventually("the statement is stored", || call("GET /records/readers", Value::Null)["readers"] != json!([]));
    call("GET /records?from=2026-03-01T09:00:00Z&who=admin.token&act=admin&format=csv", Value::Null);
    let plain = "healthz readyz metrics openapi.json filters wall derived overview caller records console choices me assets/shared/base.css \
                 status/keys status/authority \
                 counts?subject=customer trade-off?purpose=marketing&opted_in=0.5 export?subject=product&key=1";
    let personal = ["consents", "preferences", "export", "person", "constraints"].map(|path| format!("{path}?{who}"));
    for path in plain.split(' ').chain(personal.iter().map(String::as_str)) {
        call(&format!("GET /{path}"), Value::Null);
    }
    call(&format!("DELETE /consents?{who}"), Value::Null);
    call("GET /sign-in", Value::Null);
    // It succeeds only with a provider, as in `tests/logins`.
    untried.remove(&api.call("POST /sign-in", &json!({ "code": "a", "verifier": "b" }), 409).0);
    assert_eq!(untried, BTreeSet::new());

    let stranger =
        json!({ "subject": "customer", "key": "@", "match": "email", "purpose": "research", "granted": false });
    api.call("POST /consents", &stranger, 422);
    api.call(&format!("POST {webhook}"), &json!({ "email": "@", "granted": false }), 422);
    api.call("GET /consents?subject=product&key=1", &Value::Null, 409);
    api.call("GET /person?subject=customer&key=one", &Value::Null, 400);
    api.call("GET /assets/shared/none.js", &Value::Null, 404);
    api.call("GET /me", &Value::Null, 401);
}

impl Described {
    fn new() -> Self {
        let shop = Shop::new(Key::Int4);
        shop.change("ALTER TABLE orders ADD paid_at timestamptz");
        shop.change("CREATE SCHEMA lab; GRANT ALL ON SCHEMA lab TO PUBLIC; CREATE TABLE lab.placed ()");
        let keys = TempDir::new().unwrap();
        for name in ["shop", "person"] {
            let pair = rcgen::KeyPair::generate_for(&rcgen::PKCS_ED25519).unwrap();
            std::fs::write(keys.path().join(format!("{name}.pem")), pair.serialize_pem()).unwrap();
            std::fs::write(keys.path().join(format!("{name}.pub")), pair.public_key_pem()).unwrap();
        }
        let key = keys.path().join("shop.pem");
        let receipts =
            format!("[receipts]\nkey = {key:?}\ncontroller = 'Shop'\ncontact = 'here'\nwithdrawal = 'there'");
        let config = Config { processor: "workspaces = { research = 'lab' }".into(), ..with_constraints(&shop) };
        let site = Site::new(config.with(EXTRA).with(&receipts));
        let description = site.admin("GET /openapi.json", Value::Null).ok();
        let link = token_in(&site.admin("POST /links", json!({ "subject": "customer", "key": 1 })).ok());
        Self { site, description, link, keys, _shop: shop }
    }

    /// A grant that customer 2 has signed.
    fn signed_receipt(&self) -> Value {
        let item = |id, value| json!({ "id": id, "value": value, "purposes": ["research"] });
        let items = json!([item("controller", "Shop"), item("subject", "customer:2")]);
        std::fs::write(self.keys.path().join("items"), items.to_string()).unwrap();
        let arguments = ["receipt", "issue", "--key", "person.pem", "items"];
        serde_json::from_slice(&Command::new(BINARY).args(arguments).current_dir(&self.keys).output().unwrap().stdout)
            .unwrap()
    }

    fn routes(&self) -> BTreeSet<Route> {
        let mut routes = BTreeSet::new();
        for (path, item) in self.description["paths"].as_object().unwrap() {
            for server in item.get("servers").unwrap_or(&self.description["servers"]).as_array().unwrap() {
                let methods = item.as_object().unwrap().keys().filter(|&key| key != "servers");
                let listener = server["description"].as_str().unwrap();
                routes.extend(methods.map(|method| (listener.to_owned(), method.to_uppercase(), path.clone())));
            }
        }
        routes
    }

    fn port(&self, listener: &str) -> u16 {
        if listener == "admin.listen" { self.site.proxy.file.admin_port } else { self.site.public_port }
    }

    fn operation(&self, method: &str, path: &str) -> &Value {
        &self.description["paths"][path][method.to_lowercase()]
    }

    fn scheme(&self, method: &str, path: &str) -> Option<&str> {
        self.operation(method, path)["security"][0].as_object()?.keys().next().map(String::as_str)
    }

    /// Checks the request and the reply. Returns the operation's method and pattern, and the answer if it is JSON.
    #[track_caller]
    fn call(&self, route: &str, body: &Value, status: u16) -> ((String, String), Value) {
        let (verb, target) = route.split_once(' ').unwrap();
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let fits = |pattern: &str| {
            pattern.split('/').count() == path.split('/').count()
                && pattern.split('/').zip(path.split('/')).all(|(known, part)| known == part || known.starts_with('{'))
        };
        let fitting = self.routes().into_iter().filter(|(_, method, pattern)| method == verb && fits(pattern));
        let (listener, method, pattern) = fitting.min_by_key(|(.., pattern)| pattern.contains('{')).expect(route);
        let operation = self.operation(&method, &pattern);

        let given: Vec<_> = query.split('&').filter_map(|pair| Some(pair.split_once('=')?.0)).collect();
        let declared = operation["parameters"].as_array().into_iter().flatten().map(|one| self.resolve(one));
        let declared = declared.filter(|one| one["in"] == "query");
        let expected = declared.filter(|one| one["required"] == true || given.iter().any(|name| one["name"] == *name));
        assert_eq!(expected.map(|one| one["name"].as_str().unwrap()).collect::<Vec<_>>(), given, "{route}");
        assert_eq!(operation.get("requestBody").is_none(), body.is_null(), "{route}");
        if let Some(request) = operation.get("requestBody") {
            self.check(body, &request["content"]["application/json"]["schema"], route).unwrap();
        }

        let token = if self.scheme(&method, &pattern) == Some("link") { &self.link } else { TOKEN };
        let reply = send(self.port(&listener), Some(token), route, body);
        assert_eq!(reply.status, status, "{route}: {}", reply.body);
        let media_type = reply.header("content-type").unwrap().split(';').next().unwrap();
        let content = self.resolve(&operation["responses"][status.to_string()])["content"].get(media_type);
        let content = content.unwrap_or_else(|| panic!("{route}: {status} as {media_type} is not described"));
        let answer =
            if media_type == "application/json" { serde_json::from_str(&reply.body).unwrap() } else { Value::Null };
        self.check(&answer, &content["schema"], route).unwrap();
        ((method, pattern), answer)
    }

    fn resolve<'a>(&'a self, node: &'a Value) -> &'a Value {
        node["$ref"].as_str().map_or(node, |reference| self.description.pointer(&reference[1..]).unwrap())
    }

    /// Stricter than JSON Schema, for which a field that is not described is no fault.
    fn check(&self, value: &Value, schema: &Value, place: &str) -> Result<(), String> {
        let schema = self.resolve(schema);
        let list = |key: &str| {
            schema[key].as_array().cloned().unwrap_or_else(|| schema.get(key).cloned().into_iter().collect())
        };
        let has_type = |name: &Value| match name.as_str().unwrap() {
            "null" => value.is_null(),
            "boolean" => value.is_boolean(),
            "integer" => value.is_i64(),
            "number" => value.is_number(),
            "string" => value.is_string(),
            "array" => value.is_array(),
            "object" => value.is_object(),
            other => panic!("{other} is not a type"),
        };
        if schema.get("oneOf").is_some() {
            let outcomes: Vec<_> = list("oneOf").iter().map(|one| self.check(value, one, place)).collect();
            return if outcomes.iter().any(Result::is_ok) { Ok(()) } else { Err(format!("{outcomes:?}")) };
        }
        if schema.get("type").is_none() {
            return Ok(());
        }
        if !list("type").iter().any(has_type) || (schema.get("enum").is_some() && !list("enum").contains(value)) {
            return Err(format!("{place}: {value} is not {schema}"));
        }
        for item in value.as_array().into_iter().flatten() {
            self.check(item, &schema["items"], &format!("{place}[]"))?;
        }
        let Some(fields) = value.as_object() else { return Ok(()) };
        if let Some(name) = list("required").iter().find(|name| !fields.contains_key(name.as_str().unwrap())) {
            return Err(format!("{place}: {name} is missing"));
        }
        fields.iter().try_for_each(|(name, field)| {
            let described = schema["properties"].get(name).or(schema.get("additionalProperties"));
            self.check(field, described.ok_or(format!("{place}.{name} is not described"))?, &format!("{place}.{name}"))
        })
    }
}

pub fn filled(pattern: &str) -> String {
    pattern.replace(['{', '}'], "")
}

fn paths_in_source(folder: &Path, paths: &mut BTreeSet<String>) {
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            paths_in_source(&path, paths);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let source = std::fs::read_to_string(&path).unwrap();
            assert!(!source.contains(".nest") && !source.contains(".route_service("), "{path:?} hides routes");
            for call in source.split(".route(").skip(1) {
                let literal = call.trim_start().strip_prefix('"').expect("a route's path is a literal");
                paths.insert(literal.split('"').next().unwrap().to_owned());
            }
        }
    }
}
