# gpugeo for NVIDIA GPUs. From the checkout: docker build -f docker/cuda.Dockerfile -t gpugeo:cuda .
# The CUDA libraries come as wheels, and the driver from the host.
FROM debian:bookworm-slim

# g++ is for device=cpu, against which gpugeo doctor checks the GPU.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++ python3 python3-venv \
    && rm -rf /var/lib/apt/lists/*

ARG EXTRA=cuda12
COPY . /opt/source
RUN python3 -m venv /opt/gpugeo \
    && /opt/gpugeo/bin/pip install --no-cache-dir "/opt/source[${EXTRA}]" \
    && useradd --create-home --uid 1000 gpugeo \
    && install -d -o gpugeo /data

ENV PATH=/opt/gpugeo/bin:$PATH NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 1000
WORKDIR /data
ENTRYPOINT ["gpugeo"]
CMD ["--help"]
