// Prints what node-postgres sees at the URL given as the argument.

import pg from "pg";
import Cursor from "pg-cursor";

const print = (value) => console.log(JSON.stringify(value));
const pool = new pg.Pool({ connectionString: process.argv[2], max: 3 });

const lookup = (key) => pool.query({ name: "lookup", text: "SELECT * FROM customers WHERE id = $1", values: [key] });
for (const { rows, rowCount, command } of await Promise.all(Array.from({ length: 40 }, (_, key) => lookup(key)))) {
  print([rows, rowCount, command]);
}
print((await pool.query("SELECT id FROM orders WHERE id = ANY ($1) ORDER BY id", [[...Array(60).keys()]])).rows);
print((await pool.query("SELECT count(*) FROM orders; SELECT * FROM cities ORDER BY 1")).map(({ rows }) => rows));
print(await pool.query("DELETE FROM orders").catch((error) => error.code));

// A cursor sends Flush after each page, and Sync only at its end.
const client = await pool.connect();
const cursor = client.query(new Cursor("SELECT id, name FROM customers WHERE id > $1 ORDER BY id", [2]));
for (let page = 0; page < 5; page++) {
  print(await cursor.read(9));
}
await cursor.close();
print((await client.query("SELECT count(*) FROM order_items")).rows);
client.release();
await pool.end();
