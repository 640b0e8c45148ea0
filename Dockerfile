# Any Debian-like base with Python 3.11 or later, as python3 and with venv.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
WORKDIR /source
COPY deploy/requirements.lock ./
RUN python3 -m venv /opt/slant \
    && /opt/slant/bin/pip install --no-cache-dir --require-hashes -r requirements.lock
COPY pyproject.toml README.md ./
COPY slant_core slant_core
COPY streamer streamer
# numba ties its cache to the sources' times, of which image layers keep only whole seconds.
RUN /opt/slant/bin/pip install --no-cache-dir --no-deps . \
    && find /opt/slant -path '*/slant_core/*' -name '*.py' -exec touch -d @1700000000 {} + \
    && NUMBA_CACHE_DIR=/opt/slant/kernels /opt/slant/bin/python -P -m streamer.kernels \
    && chmod -R a+rX /opt/slant/kernels

FROM ${BASE}
COPY --from=build /opt/slant /opt/slant
COPY deploy/entrypoint.sh /opt/slant/bin/entrypoint
RUN useradd --uid 10001 --no-create-home slant && install -d -o slant -g slant /data
ENV PATH=/opt/slant/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/kernels \
    SLANT_ARCHIVE=/data/archive \
    SLANT_METRICS_ADDRESS=0.0.0.0:9470
USER 10001:10001
WORKDIR /data
EXPOSE 9470
ENTRYPOINT ["entrypoint"]
CMD ["run"]
