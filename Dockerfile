ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

ENV PYTHONUNBUFFERED=1 \
    DTR_DATA_DIR=/opt/dtr-data \
    MALLOC_ARENA_MAX=2

WORKDIR /opt/source
COPY requirements.txt constraints.txt ./
# The exact versions, also of the tools that build the package. Unlike ENV, these end with the build.
ARG PIP_CONSTRAINT=constraints.txt
ARG PIP_BUILD_CONSTRAINT=constraints.txt
RUN pip install --no-cache-dir --requirement requirements.txt
COPY pyproject.toml README.md app.py ./
COPY .streamlit/config.toml .streamlit/
COPY data/*.toml data/
COPY dtr_core dtr_core
COPY pages pages
RUN pip install --no-cache-dir --no-deps .
# Without the public copy, the image is still good: it opens on Simulation 1. A mirror that was named must work.
ARG DTR_ACTG175_URL=""
RUN mkdir -p "$DTR_DATA_DIR" \
    && (dtr-explorer fetch-data --dir "$DTR_DATA_DIR" || test -z "$DTR_ACTG175_URL") \
    && chmod -R a+rX "$DTR_DATA_DIR"
RUN useradd --create-home --uid 10001 dtr

USER 10001
WORKDIR /home/dtr
EXPOSE 8501
HEALTHCHECK --interval=30s --timeout=5s --start-period=20s CMD ["python", "-c", "import os, urllib.request as r; p = os.environ.get('STREAMLIT_SERVER_BASE_URL_PATH', '').strip('/'); r.build_opener(r.ProxyHandler({})).open('/'.join(filter(None, ['http://127.0.0.1:8501', p, '_stcore/health'])))"]
CMD ["dtr-explorer", "--address", "0.0.0.0", "--port", "8501"]
