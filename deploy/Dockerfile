# One image for the Prefect server, the Dask scheduler, the workers and the study.
# From the project's root:  docker build -f deploy/Dockerfile -t hubgrid .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/hubgrid \
    && /opt/hubgrid/bin/pip install --no-cache-dir --constraint constraints.txt ".[s3,kubernetes]"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/hubgrid /opt/hubgrid
RUN useradd --create-home --uid 1000 hubgrid && install -d -o hubgrid /results
ENV PATH=/opt/hubgrid/bin:$PATH \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_UI_STATIC_DIRECTORY=/home/hubgrid/prefect-ui
USER 1000
WORKDIR /home/hubgrid
# Kernels are compiled for one kind of processor, and a container on another compiles its own. To
# share one image between kinds, add ENV NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES="" above.
RUN hubgrid compile
CMD ["hubgrid", "--help"]
