# Prefect on PostgreSQL, a Dask cluster with TLS, and a study on a schedule. In this folder:
#   ./make-secrets.sh && docker compose up --build --scale worker=8
# The one published port is Prefect's, on loopback: http://127.0.0.1:4200
name: hubgrid

x-hubgrid: &hubgrid
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  networks: [cluster]

services:
  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run make-secrets.sh first}
    volumes: [database:/var/lib/postgresql/data]
    networks: [database]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=prefect]
      interval: 5s
      retries: 20

  prefect:
    <<: *hubgrid
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_API_AUTH_STRING:?run make-secrets.sh first}
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?run make-secrets.sh first}@database/prefect
      PREFECT_SERVER_CORS_ALLOWED_ORIGINS: http://127.0.0.1:4200
      PREFECT_UI_API_URL: /api
    ports: ["127.0.0.1:4200:4200"]
    networks: [database, cluster, outside]
    depends_on:
      database: { condition: service_healthy }
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 60

  scheduler:
    <<: *hubgrid
    command: >-
      dask scheduler --protocol tls --port 8786
      --no-dashboard --dashboard-address 127.0.0.1:0
      --tls-ca-file /run/secrets/ca --tls-cert /run/secrets/cert --tls-key /run/secrets/key
    secrets: [ca, cert, key]

  worker:
    <<: *hubgrid
    command: >-
      dask worker tls://scheduler:8786 --nthreads 1 --memory-limit 4GB
      --no-dashboard --dashboard-address 127.0.0.1:0
      --tls-ca-file /run/secrets/ca --tls-cert /run/secrets/cert --tls-key /run/secrets/key
    secrets: [ca, cert, key]
    deploy: { replicas: 2 }
    depends_on: [scheduler]

  study:
    <<: *hubgrid
    command: [hubgrid, schedule, /studies/nightly.toml, --cron, "0 2 * * *"]
    environment:
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_UI_URL: http://127.0.0.1:4200
      PREFECT_API_AUTH_STRING: ${PREFECT_API_AUTH_STRING:?run make-secrets.sh first}
    secrets: [ca, cert, key]
    volumes: ["./studies:/studies:ro", "results:/results"]
    networks: [cluster, outside]
    stop_grace_period: 1m
    depends_on:
      prefect: { condition: service_healthy }
      worker: { condition: service_started }

networks:
  database: { internal: true }
  cluster: { internal: true }
  outside: {}

volumes:
  database: {}
  results: {}

secrets:
  ca: { file: secrets/ca.pem }
  cert: { file: secrets/dask.pem }
  key: { file: secrets/dask.key }
