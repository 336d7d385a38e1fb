# One image for the Ray head, the Ray workers and the MLflow server.
# From the root of the repository:  docker build --file docker/Dockerfile --tag wattsweep:0.3.0 .
FROM python:3.14.8-slim-bookworm

ENV MLFLOW_DISABLE_TELEMETRY=true \
    NUMBA_CACHE_DIR=/tmp/numba \
    PYTHONUNBUFFERED=1 \
    RAY_AUTH_MODE=token \
    WATTSWEEP_HOME=/shared/runs

WORKDIR /opt/wattsweep
COPY . .
# The CPU build of torch is gigabytes smaller. For GPUs, pass one such as --build-arg TORCH_BUILD=cu130.
ARG TORCH_BUILD=cpu
RUN pip install --no-cache-dir uv==0.14.1 \
    && uv pip install --system --no-cache --torch-backend "${TORCH_BUILD}" \
        --constraint constraints.txt ".[postgres]"

# A new named volume takes its owner from the folder that it is mounted on.
RUN useradd --create-home --uid 1000 --user-group wattsweep \
    && install --directory --owner wattsweep --group wattsweep /shared /artifacts
USER 1000:1000
WORKDIR /home/wattsweep

CMD ["wattsweep", "--help"]
