# See docs/deployment.md.
services:
  dtr-explorer:
    build:
      context: .
      args:
        BASE_IMAGE: "${BASE_IMAGE:-python:3.11-slim}"
        DTR_ACTG175_URL: "${DTR_ACTG175_URL:-}"
    restart: unless-stopped
    init: true
    # Only this machine can connect. Put a reverse proxy with TLS in front.
    ports:
      - "127.0.0.1:${DTR_PORT:-8501}:8501"
    read_only: true
    tmpfs:
      - /tmp
      - /home/dtr/.cache:mode=1777
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Equal limits forbid swap, which would put patient data on the disk.
    mem_limit: 8g
    memswap_limit: 8g
    environment:
      # Each comes from the shell, or from a .env file beside this one.
      DTR_JOBS: "${DTR_JOBS:-2}"
      DTR_READING_MB: "${DTR_READING_MB:-3072}"
      STREAMLIT_SERVER_ALLOWED_HOSTS: "${STREAMLIT_SERVER_ALLOWED_HOSTS:-}"
      STREAMLIT_SERVER_BASE_URL_PATH: "${STREAMLIT_SERVER_BASE_URL_PATH:-}"
      STREAMLIT_SERVER_DISCONNECTED_SESSION_TTL: "${STREAMLIT_SERVER_DISCONNECTED_SESSION_TTL:-300}"
      # For sign-in, set this to 1 and uncomment the volume. User 10001 must be able to read the file.
      DTR_REQUIRE_SIGN_IN: "${DTR_REQUIRE_SIGN_IN:-0}"
    # volumes:
    #   - ./secrets.toml:/home/dtr/.streamlit/secrets.toml:ro
