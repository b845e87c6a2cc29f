tea_shop:
  target: proxy
  outputs:
    proxy:
      type: postgres
      host: 127.0.0.1
      port: "{{ env_var('PGPORT') | as_number }}"
      dbname: "{{ env_var('PGDATABASE', 'shop') }}"
      # The purpose follows the plus sign, and the schema is that purpose's workspace.
      user: "{{ env_var('PGUSER', 'analyst+marketing') }}"
      password: "{{ env_var('PGPASSWORD', 'demo') }}"
      schema: marts
      threads: 4
