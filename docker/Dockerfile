# Build it from the top of the repository: docker build -f docker/Dockerfile -t gorgeous .
ARG BASE=debian:bookworm-slim

# The image for ha.yml, built with --target etcd. It comes first because Docker's classic builder
# builds every stage above its target.
FROM $BASE AS etcd
RUN useradd --system --uid 948 --user-group --home-dir /var/lib/etcd etcd \
 && apt-get update -qq \
 && apt-get install -qq --yes --no-install-recommends etcd-server \
 && rm -rf /var/lib/apt/lists/* /var/cache/apt/*.bin \
 && install -d -o etcd -g etcd -m 700 /var/lib/etcd
COPY docker/health.sh /usr/local/bin/gorgeous-health
USER 948
ENV ETCD_DATA_DIR=/var/lib/etcd
CMD ["etcd"]

FROM $BASE AS build
# Lets a script find this stage's images, and remove them.
ARG BUILD_LABEL=gorgeous
LABEL gorgeous.build=$BUILD_LABEL
WORKDIR /source
COPY . .
# A context that holds a package, in place of the source, needs no build.
RUN ls gorgeous_*.deb 2>/dev/null || { tools/package.sh && mv build/gorgeous_*.deb .; }

FROM $BASE
COPY --from=build /source/gorgeous_*.deb /tmp/
RUN useradd --system --uid 947 --user-group --home-dir /var/lib/gorgeous gorgeous \
 && apt-get update -qq \
 && apt-get install -qq --yes --no-install-recommends /tmp/gorgeous_*.deb \
 && rm -rf /tmp/gorgeous_*.deb /var/lib/apt/lists/* /var/cache/apt/*.bin \
 && install -d -o gorgeous -g gorgeous -m 750 /keys /admin
COPY docker/start.sh /usr/local/bin/gorgeous-start
COPY docker/health.sh /usr/local/bin/gorgeous-health

USER 947
ENV GORGEOUS_DATA=/var/lib/gorgeous
EXPOSE 9470 9471 9480 9481
CMD ["gorgeous", "--help"]
