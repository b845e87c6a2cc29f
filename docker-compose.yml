# The demo's shop behind the proxy. The secrets here are for sample data only.
#
#   docker compose up --build
#   psql postgres://analyst+marketing:demo@127.0.0.1:6543/shop

services:
  postgres:
    image: postgres:17
    environment:
      POSTGRES_DB: shop
      POSTGRES_PASSWORD: demo-database-password
    volumes:
      - ./config/demo/shop.sql:/docker-entrypoint-initdb.d/shop.sql:ro
    healthcheck:
      # Over TCP, which the image opens only once the sample data is loaded.
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=postgres", "--dbname=shop"]
      interval: 1s
      retries: 60

  pgconsent:
    build: .
    depends_on:
      postgres:
        condition: service_healthy
    environment:
      PGCONSENT__DATABASE__URL: postgres://postgres:demo-database-password@postgres:5432/shop
      PGCONSENT__PRIVACY__SECRET: demo-privacy-secret-for-sample-data
      PGCONSENT__PROXY__LISTEN: 0.0.0.0:6543
      PGCONSENT__PROXY__ALLOW_PLAINTEXT: "true"
      PGCONSENT__ADMIN__LISTEN: 0.0.0.0:6544
      PGCONSENT__ADMIN__ALLOW_PLAINTEXT: "true"
      PGCONSENT__ADMIN__TOKEN: demo-admin-token
    volumes:
      - ./config/demo/policy.toml:/etc/pgconsent/pgconsent.toml:ro
    ports:
      # On the host's loopback only, which is why plain text is allowed above.
      - 127.0.0.1:6543:6543
      - 127.0.0.1:6544:6544
    stop_grace_period: 35s
