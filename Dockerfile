ARG BASE=python:3.11-slim

FROM ${BASE} AS build
# tigramite is GPL-3.0, so it is left out unless asked for: add it to the list with --build-arg EXTRAS=...
ARG EXTRAS=aws,azure,dask,google,oauth2,postgresql
COPY . /src
# One dependency finishes installing itself when Python first starts, which must be while it can still write.
RUN python -m venv --without-pip /opt/foreshock \
 && python -m pip --python /opt/foreshock/bin/python install --no-cache-dir --no-compile --only-binary :all: \
      --constraint /src/requirements.lock "/src${EXTRAS:+[$EXTRAS]}" \
 && /opt/foreshock/bin/python -m compileall -q -j 0 /opt/foreshock/lib \
 && /opt/foreshock/bin/foreshock --version

FROM ${BASE}
LABEL org.opencontainers.image.title="Foreshock" org.opencontainers.image.licenses="Apache-2.0"
# Group 0 may write too, for platforms that choose the user.
RUN useradd --uid 65532 --no-log-init --no-create-home --home-dir /tmp --shell /usr/sbin/nologin foreshock \
 && install -d -o 65532 -g 0 -m 0770 /data
COPY --from=build /opt/foreshock /opt/foreshock
ENV PATH=/opt/foreshock/bin:$PATH \
    HOME=/tmp \
    PYTHONDONTWRITEBYTECODE=1 \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/tmp/numba \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    MALLOC_ARENA_MAX=2 \
    FORESHOCK_LISTEN=0.0.0.0:9797 \
    FORESHOCK_DATA=/data
# By number, so that Kubernetes can verify runAsNonRoot.
USER 65532:65532
EXPOSE 9797
HEALTHCHECK --start-period=60s --timeout=10s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9797); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["foreshock"]
CMD ["serve"]
