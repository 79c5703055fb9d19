FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin compliance-dvn \
    && install -d -m 700 -o compliance-dvn -g compliance-dvn /var/lib/compliance-dvn
COPY --from=build /source/target/release/compliance-dvn /usr/local/bin/
USER 10001:10001
VOLUME /var/lib/compliance-dvn
# Where the config is mounted, so that every command finds it.
WORKDIR /etc/compliance-dvn
# Only /metrics, /healthz and /readyz. A `listen` key in the config replaces this address.
EXPOSE 9386
ENTRYPOINT ["compliance-dvn"]
CMD ["run", "--default-metrics", "0.0.0.0:9386"]
