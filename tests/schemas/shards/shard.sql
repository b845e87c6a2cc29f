-- Some columns are narrower than the coordinator declares them, and `author` ignores the case of letters.
CREATE COLLATION any_case (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
CREATE TABLE users (id {key} PRIMARY KEY, n int2, name varchar(20), email text, divisor int);
CREATE TABLE orders (id int PRIMARY KEY, user_id {key}, n int, note text COLLATE "POSIX", divisor int);
CREATE TABLE items (order_id int, n int, label text, divisor int);
CREATE TABLE posts (author text COLLATE any_case, body text);
