sources:
  - name: shop
    schema: public
    tables:
      - name: customers
      - name: orders
      - name: order_items
      - name: products

models:
  - name: stg_customers
    description: The customers who are admitted for the purpose.
    columns:
      - name: customer_id
        description: The customer's key. A model that keeps it unchanged follows their withdrawal at once.
        data_tests: [unique, not_null]

  - name: stg_orders
    description: Those customers' orders.
