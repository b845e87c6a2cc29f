name: tea_shop
profile: tea_shop

flags:
  send_anonymous_usage_stats: false

# No folder sets `+schema`, because everything has to be built in the one workspace.
models:
  tea_shop:
    +persist_docs: { relation: true, columns: true }
    staging:
      +materialized: view
    intermediate:
      +materialized: ephemeral
    marts:
      +materialized: table
