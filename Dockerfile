# The `disco` binary on a Debian or Ubuntu base. The build context is the folder that holds the binary:
#
#     make build
#     docker build -t disco -f Dockerfile target/release
#
# The base's C library must be at least as new as that of the machine that built the binary.
ARG BASE=debian:stable-slim
FROM ${BASE}
RUN command -v ping && command -v iperf3 || { \
        apt-get update && apt-get install -y --no-install-recommends iputils-ping iperf3 && rm -rf /var/lib/apt/lists; }
COPY disco /usr/local/bin/disco
WORKDIR /lab
CMD ["disco", "run", "geo64"]
