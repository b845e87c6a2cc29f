//! tokio-postgres, as an application uses it. `scripts/clients` drives the other clients.

use futures_util::TryStreamExt;
use futures_util::future::try_join_all;
use tokio_postgres::error::SqlState;
use tokio_postgres::{NoTls, Row};

use crate::support::proxy::PASSWORD;
use crate::support::shop::{Key, Shop};

#[tokio::test]
async fn tokio_postgres_works_unchanged() {
    let shop = Shop::new(Key::Uuid);
    let proxy = shop.serve();
    let mut config = tokio_postgres::Config::new();
    config.host("127.0.0.1").port(proxy.file.port).user("analyst").password(PASSWORD).dbname(&shop.database.name);
    let (mut client, driver) = config.options("-c pgconsent.purpose=marketing").connect(NoTls).await.unwrap();
    tokio::spawn(driver);
    let wanted = shop.opted_in("marketing");
    let numbers = |rows: &[Row]| rows.iter().map(|row| row.get::<_, i32>("n").to_string()).collect::<Vec<_>>();

    // The column `mood` makes the driver look its type up in the catalog.
    let lookup = client.prepare("SELECT n, mood FROM customers WHERE id = $1").await.unwrap();
    let keys: Vec<uuid::Uuid> = (1..=200).map(|n| shop.key.of(n).parse().unwrap()).collect();
    let pipelined = try_join_all(keys.iter().map(|key| async { client.query(&lookup, &[&*key]).await })).await.unwrap();
    assert_eq!(numbers(&pipelined.into_iter().flatten().collect::<Vec<_>>()), wanted);

    let transaction = client.transaction().await.unwrap();
    let portal = transaction.bind("SELECT n FROM customers ORDER BY n", &[]).await.unwrap();
    for page in wanted.chunks(50) {
        assert_eq!(numbers(&transaction.query_portal(&portal, 50).await.unwrap()), page);
    }
    transaction.commit().await.unwrap();

    let copied: Vec<_> = client.copy_out("COPY customers (n) TO STDOUT").await.unwrap().try_collect().await.unwrap();
    assert_eq!(String::from_utf8(copied.concat()).unwrap().lines().count(), wanted.len());
    assert_eq!(client.execute("TABLE customers", &[]).await.unwrap(), wanted.len() as u64);
    let refused = client.execute("DELETE FROM orders", &[]).await.unwrap_err();
    assert_eq!(refused.code(), Some(&SqlState::READ_ONLY_SQL_TRANSACTION));
}
