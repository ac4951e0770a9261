# gpugeo for CPUs. From the checkout: docker build -f docker/cpu.Dockerfile -t gpugeo:cpu .
FROM debian:bookworm-slim

# The kernels are compiled on first use for the processor that runs them, so g++ stays in.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++ python3 python3-venv \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/source
RUN python3 -m venv /opt/gpugeo \
    && /opt/gpugeo/bin/pip install --no-cache-dir /opt/source \
    && useradd --create-home --uid 1000 gpugeo \
    && install -d -o gpugeo /data

ENV PATH=/opt/gpugeo/bin:$PATH
USER 1000
WORKDIR /data
ENTRYPOINT ["gpugeo"]
CMD ["--help"]
