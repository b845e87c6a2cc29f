//! What the demo prints.

use anyhow::{Context, Result};
use serde_json::json;
use tokio_postgres::{Client, SimpleQueryMessage};

use super::shop::{Consent, Shop, connect};
use crate::cli::table::{Table, count, percent};
use crate::filter::Mechanism;

const QUERY: &str = "SELECT id, name, email FROM customers ORDER BY id LIMIT 4";
/// The purpose under which the tour follows one customer.
const PURPOSE: &str = "marketing";

/// The first customer who is shown for [`PURPOSE`].
struct Customer {
    id: i32,
    name: String,
}

pub async fn give(shop: &Shop) -> Result<()> {
    let client = shop.connect_for(PURPOSE).await?;
    let cells = if shop.consent == Consent::Ledger { " An email address needs a consent of its own." } else { "" };
    println!("\nOne query under two purposes. Each sees only people who opted in to it.{cells}\n\n  {QUERY};");
    for purpose in ["support", PURPOSE] {
        println!("\n  Purpose {purpose}");
        show_rows(&shop.connect_for(purpose).await?).await?;
    }
    show_mechanisms(shop).await?;
    println!("\nTry your own queries on customers, orders, order_items and products:\n");
    println!("  psql {}", shop.proxy_url(PURPOSE));
    let admin = shop.policy().admin.listen;
    match shop.consent {
        Consent::Ledger => follow_customer(shop, &client).await?,
        Consent::OwnTable => {
            println!("\nChange the table consents, past the proxy, and put the change in force:\n");
            println!("  psql {}", shop.server.url("shop"));
            println!("  curl -X POST -H 'Authorization: Bearer {}' http://{admin}/reload", shop.token);
        }
    }
    show_wall(&shop.reader_url).await?;
    println!("\nThe console is at http://{admin}/console#token={}", shop.token);
    println!("The configuration is {}\nCtrl-C stops and removes everything.", shop.config.display());
    Ok(())
}

async fn show_rows(client: &Client) -> Result<()> {
    for message in client.simple_query(QUERY).await? {
        if let SimpleQueryMessage::Row(row) = message {
            let cell = |index| row.get(index).unwrap_or("NULL");
            println!("  {:>4}  {:<14}  {}", cell(0), cell(1), cell(2));
        }
    }
    Ok(())
}

async fn show_mechanisms(shop: &Shop) -> Result<()> {
    let mut table = Table::new(["Purpose", "Mechanism", "Opted in", "Visible", "Withheld"]);
    for (purpose, &opted_in) in shop.policy().purposes.iter().zip(&shop.opt_ins) {
        let visible = number(&shop.connect_for(&purpose.name).await?, "SELECT count(*) FROM customers").await?;
        let origin = if matches!(purpose.mechanism, Mechanism::Geometric(..)) { "the thesis's DPPF: " } else { "" };
        let [opted_in, visible] = [opted_in as f64, visible as f64];
        let mechanism = format!("{origin}{}", purpose.mechanism);
        table.row([
            purpose.name.clone(),
            mechanism,
            count(opted_in),
            count(visible),
            percent(1.0 - visible / opted_in),
        ]);
    }
    println!("\nA mechanism also withholds some who opted in, so that being absent does not prove a refusal.");
    println!("The smaller its effective ε, the less an absence tells.\n");
    table.to_string().lines().for_each(|line| println!("  {line}"));
    Ok(())
}

async fn follow_customer(shop: &Shop, client: &Client) -> Result<()> {
    let first = client.query_one("SELECT id, name FROM customers ORDER BY id LIMIT 1", &[]).await?;
    let customer = Customer { id: first.try_get(0)?, name: first.try_get(1)? };
    show_ledger(shop, &customer).await?;
    show_constraint(shop, &customer, client).await?;
    show_receipt(shop, &customer).await?;
    let link = shop.admin("/links", Some(json!({ "subject": "customer", "key": customer.id }))).await?;
    println!("\nOpen {}'s preference page, and turn {PURPOSE} off. Then run the first query again: the", customer.name);
    println!("row is gone. The ledger has the withdrawal, and the receipt no longer verifies.\n");
    println!("  {}", link["url"].as_str().context("the link is missing")?);
    Ok(())
}

async fn show_ledger(shop: &Shop, Customer { id, name }: &Customer) -> Result<()> {
    let account = shop.admin(&format!("/consents?subject=customer&key={id}"), None).await?;
    let entries = account["history"].as_array().into_iter().flatten();
    let answer = |entry: &serde_json::Value| {
        let cell = if entry["attribute"].is_null() { "" } else { "email for " };
        let word = if entry["granted"] == true { "yes" } else { "no" };
        format!("{cell}{}: {word}", entry["purpose"].as_str().unwrap_or_default())
    };
    println!("\nThe ledger keeps every answer. Those of {name}, customer {id}, are:\n");
    println!("  {}", Vec::from_iter(entries.map(answer)).join("; "));
    Ok(())
}

async fn show_constraint(shop: &Shop, Customer { id, name }: &Customer, client: &Client) -> Result<()> {
    let constraint = &shop.policy().constraints.first().context("the constraint is missing")?.name;
    shop.admin("/constraints", Some(json!({ "name": constraint, "key": id }))).await?;
    println!("\n{name} has chosen the constraint {constraint}, which forbids one combination:\n");
    for columns in ["placed_on", "name, placed_on"] {
        let query = format!("SELECT {columns} FROM customers c JOIN orders ON customer_id = c.id WHERE c.id = {id};");
        println!("  {query:<90} -- {} rows", client.query(&query, &[]).await?.len());
    }
    Ok(())
}

async fn show_receipt(shop: &Shop, Customer { id, name }: &Customer) -> Result<()> {
    let listed = shop.admin(&format!("/receipts?subject=customer&key={id}"), None).await?;
    let mut receipts = listed["receipts"].as_array().into_iter().flatten();
    let receipt = receipts.find(|one| one["purposes"] == json!([PURPOSE]) && one["attribute"].is_null());
    let settings = shop.registry.receipt_settings()?;
    let folder = shop.server.folder();
    std::fs::write(folder.join("receipt.json"), receipt.context("the receipt is missing")?["receipt"].to_string())?;
    std::fs::write(folder.join("shop.pem"), settings.key.public().to_pem())?;
    let (program, folder) = (std::env::args_os().next().unwrap_or_default(), folder.display());
    println!("\nThe shop has signed a receipt for {name}'s consent to {PURPOSE}. Anyone can verify it:\n");
    println!("  {} receipt verify {folder}/receipt.json --purpose {PURPOSE} \\", program.display());
    println!("    --signer {folder}/shop.pem --allow-provider {}", settings.provider.url);
    Ok(())
}

async fn show_wall(reader_url: &str) -> Result<()> {
    let reader = connect(reader_url).await?;
    reader.batch_execute(&format!("SET pgconsent.purpose = '{PURPOSE}'")).await?;
    let visible = number(&reader, "SELECT count(*) FROM customers").await?;
    println!(
        "\nThe demo runs behind the wall. Even past the proxy, the analyst's role sees only {visible} customers:\n"
    );
    println!("  PGOPTIONS='-c pgconsent.purpose={PURPOSE}' psql {reader_url}");
    println!(
        "\nTry SELECT id, name FROM customers there. The wall denies masked columns, and leaves constraints to the proxy."
    );
    Ok(())
}

async fn number(client: &Client, query: &str) -> Result<i64> {
    Ok(client.query_one(query, &[]).await?.try_get(0)?)
}
