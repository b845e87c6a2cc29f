FROM rust:1-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin pgconsent

FROM debian:bookworm-slim
# The roots that `sslmode=verify-full` checks a database's certificate against.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /source/target/release/pgconsent /usr/local/bin/
USER 65534:65534
EXPOSE 6543 6544 6545
ENTRYPOINT ["pgconsent"]
CMD ["serve", "--config", "/etc/pgconsent/pgconsent.toml"]
