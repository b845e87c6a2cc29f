-- What the role that runs the analyst's statements may read, before the wall narrows it to the admitted rows.

GRANT SELECT ON products, customers, orders, order_items TO shop_reader;
