# One image for `varledger` and for the Flink cluster, whose TaskManagers call the same Python.
#   docker build -f deploy/Dockerfile -t varledger:0.1.0 .
FROM flink:2.2.1-java17 AS base
USER root
RUN apt-get update \
 && apt-get install -y --no-install-recommends python3 libpython3.12t64 \
 && rm -rf /var/lib/apt/lists/*
ENV PATH=/opt/varledger/bin:$PATH VARLEDGER_CACHE=/opt/varledger/cache

FROM base AS build
RUN apt-get update && apt-get install -y --no-install-recommends python3-venv python3-dev build-essential maven
COPY . /source
RUN python3 -m venv /opt/varledger \
 && pip install --no-cache-dir --constraint /source/constraints.txt /source \
 && python -c "from jobs.stack.downloads import jars; jars('flink')"

FROM base
COPY --from=build /opt/varledger /opt/varledger
RUN install -d -o flink -g flink -m 700 /var/lib/varledger
ENV VARLEDGER_HOME=/var/lib/varledger VARLEDGER_LOG_FORMAT=json
USER flink
HEALTHCHECK --interval=30s --timeout=20s --start-period=180s CMD ["varledger", "health"]
CMD ["varledger", "run"]
