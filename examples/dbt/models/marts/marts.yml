models:
  - name: order_lines
    description: One row for each product in an order. Each run adds the new orders.
    config:
      materialized: incremental
      incremental_strategy: append
      on_schema_change: append_new_columns
      indexes:
        - columns: [order_id, product_id]
          unique: true

  - name: order_totals
    description: One row for each order. Each run updates the last week's.
    config:
      materialized: incremental
      incremental_strategy: merge
      unique_key: order_id
      on_schema_change: sync_all_columns
      indexes:
        - columns: [customer_id]
          type: hash
    columns:
      - name: order_id
        data_tests: [unique]
      - name: customer_id
        data_tests:
          - relationships:
              arguments: { to: ref('stg_customers'), field: customer_id }

  - name: monthly_spending
    description: One row for each customer and month. Each run replaces the latest month.
    config:
      materialized: incremental
      incremental_strategy: delete+insert
      unique_key: [customer_id, month]
      on_schema_change: sync_all_columns

  - name: customer_summary
    description: One row for each customer, with what they have spent.
    config:
      contract: { enforced: true }
      indexes:
        - columns: [region]
    columns:
      - name: customer_id
        data_type: integer
        constraints: [{ type: primary_key }]
      - name: name
        data_type: text
        constraints: [{ type: not_null }]
      - name: region
        data_type: text
        data_tests:
          - accepted_values:
              arguments: { values: [Africa, Asia, Europe, South America] }
      - name: orders
        data_type: bigint
      - name: amount
        description: The sum of the customer's orders.
        data_type: numeric(12, 2)
      - name: last_placed_on
        data_type: date

  - name: region_sales
    description: Totals by region. They hold nobody's key, so the table expires unless it is built again.
