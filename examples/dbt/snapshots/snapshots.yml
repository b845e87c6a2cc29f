snapshots:
  - name: customer_history
    description: Each email address and city that a customer has had.
    relation: ref('stg_customers')
    config:
      unique_key: customer_id
      strategy: check
      check_cols: [email, city]

  - name: spending_history
    description: What each customer had spent after each of their latest orders.
    relation: ref('customer_summary')
    config:
      unique_key: customer_id
      strategy: timestamp
      updated_at: last_placed_on
