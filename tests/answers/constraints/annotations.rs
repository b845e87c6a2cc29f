//! Compares the rewriting with Definition 3.5, worked out by brute force on small random cases.
//!
//! `CONSTRAINT_CASES` sets how many databases are tried.

use rand::rngs::ChaCha8Rng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::never;
use crate::support::proxy::Config;
use crate::support::shop::{Key, Shop};
use crate::support::wire;

const TABLES: [(&str, usize); 3] = [("r", 2), ("s", 3), ("t", 2)];
const SCHEMA: &str = "
CREATE TABLE r (c0 int, c1 int8); CREATE TABLE s (c0 int PRIMARY KEY, c1 int, c2 int2);
CREATE TABLE t (c0 int, c1 int, PRIMARY KEY (c0, c1))";
const VALUES: i64 = 4;

/// By table, its distinct rows.
type Database = [Vec<Vec<i64>>; 3];

/// A table and a row of it.
type Label = (usize, usize);

#[derive(Clone, Copy, PartialEq)]
enum Term {
    Variable(usize),
    Constant(i64),
}

struct Query {
    atoms: Vec<(usize, Vec<Term>)>,
    head: Vec<Term>,
}

impl Query {
    fn random(random: &mut ChaCha8Rng, longest_head: usize) -> Self {
        let mut atoms = Vec::new();
        for _ in 0..random.random_range(1..=3) {
            let table = random.random_range(0..TABLES.len());
            let mut term = || match random.random_range(0..8) {
                0 => Term::Constant(random.random_range(0..VALUES)),
                _ => Term::Variable(random.random_range(0..9)),
            };
            atoms.push((table, (0..TABLES[table].1).map(|_| term()).collect()));
        }
        Self::with_random_head(atoms, random, longest_head)
    }

    /// The same joins with other constants and another head, so that the two may share a rewriting.
    fn sibling(&self, random: &mut ChaCha8Rng) -> Self {
        let mut atoms = self.atoms.clone();
        for term in atoms.iter_mut().flat_map(|(_, terms)| terms).filter(|term| matches!(term, Term::Constant(_))) {
            *term = Term::Constant(random.random_range(0..VALUES));
        }
        Self::with_random_head(atoms, random, 2)
    }

    fn with_random_head(atoms: Vec<(usize, Vec<Term>)>, random: &mut ChaCha8Rng, longest_head: usize) -> Self {
        let mut query = Self { atoms, head: Vec::new() };
        let variables: Vec<_> = query.terms().filter(|term| matches!(term, Term::Variable(_))).collect();
        let length = if random.random_ratio(1, 10) { 0 } else { random.random_range(1..=longest_head) };
        query.head = (0..length).filter_map(|_| variables.choose(random).copied()).collect();
        query
    }

    fn terms(&self) -> impl Iterator<Item = Term> {
        self.atoms.iter().flat_map(|(_, terms)| terms.iter().copied())
    }

    /// The atom and the column where a term first stands.
    fn place(&self, term: Term) -> (usize, usize) {
        let found =
            |(atom, (_, terms)): (usize, &(usize, Vec<Term>))| Some((atom, terms.iter().position(|own| *own == term)?));
        self.atoms.iter().enumerate().find_map(found).unwrap()
    }

    /// `table` spells a table, and `constant` a constant.
    fn sql(&self, table: impl Fn(&str) -> String, mut constant: impl FnMut(i64) -> String) -> String {
        let name = |(atom, column)| format!("a{atom}.c{column}");
        let head: Vec<_> =
            (0..).zip(&self.head).map(|(n, &term)| format!("{} AS h{n}", name(self.place(term)))).collect();
        let tables: Vec<_> =
            (0..).zip(&self.atoms).map(|(n, atom)| format!("{} a{n}", table(TABLES[atom.0].0))).collect();
        let mut conditions = Vec::new();
        for (atom, (_, terms)) in self.atoms.iter().enumerate() {
            for (column, &term) in terms.iter().enumerate() {
                match term {
                    Term::Constant(value) => conditions.push(format!("{} = {}", name((atom, column)), constant(value))),
                    Term::Variable(_) if self.place(term) == (atom, column) => {}
                    Term::Variable(_) => {
                        conditions.push(format!("{} = {}", name((atom, column)), name(self.place(term))))
                    }
                }
            }
        }
        let clause = if conditions.is_empty() { String::new() } else { format!(" WHERE {}", conditions.join(" AND ")) };
        format!("SELECT {} FROM {}{clause}", head.join(", "), tables.join(", "))
    }

    fn plain_sql(&self) -> String {
        self.sql(str::to_owned, |value| value.to_string())
    }

    /// Each homomorphism, as the label of each atom's image.
    fn images(&self, database: &Database) -> Vec<Vec<Label>> {
        let mut images = vec![Vec::new()];
        for &(table, _) in &self.atoms {
            let longer =
                |image: Vec<Label>| (0..database[table].len()).map(move |row| [&image[..], &[(table, row)]].concat());
            images = images.into_iter().flat_map(longer).collect();
        }
        images.retain(|image| {
            self.atoms.iter().zip(image).all(|((_, terms), &(table, row))| {
                terms
                    .iter()
                    .zip(&database[table][row])
                    .all(|(&term, &cell)| self.annotated(term, image, database).0 == cell)
            })
        });
        images
    }

    /// A term's value, and the labels of the rows that it comes from.
    fn annotated(&self, term: Term, image: &[Label], database: &Database) -> (i64, Vec<Label>) {
        let (atom, column) = self.place(term);
        let value =
            if let Term::Constant(value) = term { value } else { database[image[atom].0][image[atom].1][column] };
        let holders = self.atoms.iter().zip(image).filter(|((_, terms), _)| terms.contains(&term));
        (value, holders.map(|(_, label)| *label).collect())
    }

    /// The answer of each derivation that violates no constraint.
    fn abiding(&self, constraints: &[Self], database: &Database) -> Vec<String> {
        let meet = |one: &[Label], other: &[Label]| one.iter().any(|label| other.contains(label));
        let constants = self.terms().filter(|term| matches!(term, Term::Constant(_)));
        let extended: Vec<_> = self.head.iter().copied().chain(constants).collect();
        let secrets: Vec<_> =
            constraints.iter().flat_map(|n| n.images(database).into_iter().map(move |image| (n, image))).collect();
        let violates = |image: &[Label], (constraint, secret): &(&Self, Vec<Label>)| {
            let is_shown = |&term: &Term| {
                let (value, labels) = constraint.annotated(term, secret, database);
                let mut shown = extended.iter().map(|&own| self.annotated(own, image, database));
                shown.any(|(own_value, own_labels)| own_value == value && meet(&own_labels, &labels))
            };
            if constraint.head.is_empty() { meet(image, secret) } else { constraint.head.iter().all(is_shown) }
        };
        let allowed =
            self.images(database).into_iter().filter(|image| !secrets.iter().any(|secret| violates(image, secret)));
        let answer = |image: Vec<Label>| {
            let values = self.head.iter().map(|&term| self.annotated(term, &image, database).0.to_string());
            values.collect::<Vec<_>>().join("|")
        };
        sorted(allowed.map(answer).collect())
    }
}

fn sorted(mut rows: Vec<String>) -> Vec<String> {
    rows.sort_unstable();
    rows
}

fn random_database(random: &mut ChaCha8Rng) -> Database {
    TABLES.map(|(name, width)| {
        let mut rows: Vec<Vec<_>> =
            (0..5).map(|_| (0..width).map(|_| random.random_range(0..VALUES)).collect()).collect();
        rows.sort_unstable();
        rows.dedup_by(|one, other| one == other || (name == "s" && one[0] == other[0]));
        rows
    })
}

#[test]
fn the_rewriting_gives_the_annotated_semantics() {
    let shop = Shop::new(Key::Int4);
    shop.change(SCHEMA);
    let proxy = Config { top: "public_tables = ['r', 's', 't']".into(), ..shop.config() }.serve();
    let mut direct = shop.database.connect();
    let mut client = proxy.connect("");
    let cases = crate::support::setting("CONSTRAINT_CASES", 20);
    let mut queries = 0;
    let mut partly_removed = 0;
    for seed in 0..cases {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let database = random_database(random);
        for ((name, _), rows) in TABLES.iter().zip(&database) {
            let rows = format!("{rows:?}").replace('[', "(").replace(']', ")");
            direct.run(&format!("DELETE FROM {name}; INSERT INTO {name} VALUES {}", &rows[1..rows.len() - 1]));
        }
        let mut constraints: Vec<_> = (0..random.random_range(1..=3)).map(|_| Query::random(random, 3)).collect();
        constraints.push(constraints[0].sibling(random));
        let texts: Vec<_> = constraints.iter().map(Query::plain_sql).collect();
        let texts: Vec<_> = texts.iter().map(String::as_str).collect();
        never(&proxy, &texts, true);
        for _ in 0..8 {
            let query = Query::random(random, 4);
            let sql = query.plain_sql();
            let wanted = query.abiding(&constraints, &database);
            let context = format!("seed {seed}: {sql} under {texts:#?} on {database:?}");
            assert_eq!(sorted(client.run(&sql)), wanted, "{context}");
            assert_eq!(sorted(client.run(&format!("WITH q AS ({sql}) SELECT * FROM q"))), wanted, "{context}");
            let mut values = Vec::new();
            let bound = query.sql(str::to_owned, |value| {
                values.push(value.to_string());
                format!("${}", values.len())
            });
            let values: Vec<_> = values.iter().map(|value| Some(value.as_str())).collect();
            assert_eq!(sorted(wire::rows(&client.extended(&bound, &values, wire::TEXT))), wanted, "{context}");

            // Where the rows meet in no one SELECT, more may go, but never less.
            let ctes = "WITH wr AS (TABLE r), ws AS (TABLE s), wt AS (TABLE t)";
            let scattered = query.sql(|name| format!("(TABLE {name})"), |value| value.to_string());
            let shared = format!("{ctes} {}", query.sql(|name| format!("w{name}"), |value| value.to_string()));
            for sql in [scattered, shared] {
                let mut allowed = wanted.iter();
                assert!(sorted(client.run(&sql)).iter().all(|row| allowed.any(|own| own == row)), "{sql}; {context}");
            }
            queries += 1;
            partly_removed += usize::from(!wanted.is_empty() && wanted != query.abiding(&[], &database));
        }
        never(&proxy, &texts, false);
    }
    println!("{queries} queries, of which {partly_removed} lost some rows and kept some");
    assert!(partly_removed * 20 > queries);
}
