# A Ray cluster with MLflow on one machine. docs/clusters.md shows how to use it.
name: wattsweep

x-wattsweep: &wattsweep
  image: wattsweep:0.3.0
  pull_policy: never
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-ray-environment: &ray-environment
  RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a long random secret}

x-ray: &ray
  <<: *wattsweep
  shm_size: 2gb
  volumes: ["shared:/shared"]

x-patience: &patience
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 90s

services:
  ray-head:
    <<: *ray
    build: {context: .., dockerfile: docker/Dockerfile}
    # With no CPUs it runs the drivers of sweeps, and no trial can exhaust its memory.
    command:
      - wattsweep
      - node
      - --head
      - --port=6379
      - --num-cpus=0
      - --dashboard-host=0.0.0.0
      - --dashboard-port=8265
    environment:
      <<: *ray-environment
      MLFLOW_TRACKING_URI: http://mlflow:5000
    ports: ["127.0.0.1:8265:8265"]
    depends_on:
      mlflow: {condition: service_healthy}
    healthcheck:
      <<: *patience
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:8265/api/gcs_healthz")

  ray-worker:
    <<: *ray
    command:
      - wattsweep
      - node
      - --address=ray-head:6379
      - --num-cpus=${WORKER_CPUS:-2}
      - --dashboard-agent-listen-port=52365
    environment: *ray-environment
    deploy: {replicas: 2}
    depends_on:
      ray-head: {condition: service_healthy}
    healthcheck:
      <<: *patience
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:52365/api/local_raylet_healthz")

  mlflow:
    <<: *wattsweep
    command:
      - mlflow
      - server
      - --host=0.0.0.0
      - --port=5000
      - --workers=1
      - --allowed-hosts=mlflow:5000,localhost:5000,127.0.0.1:5000
      - --backend-store-uri=postgresql+psycopg2://mlflow@postgres:5432/mlflow
      - --artifacts-destination=/artifacts
    environment:
      # Not in the URI, where the list of processes would show it.
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it to a long random secret}
      MLFLOW_MODEL_CATALOG_URI: ""
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    volumes: ["artifacts:/artifacts"]
    ports: ["127.0.0.1:5000:5000"]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *patience
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:5000/health")

  postgres:
    image: postgres:15.14-bookworm
    restart: unless-stopped
    command: [postgres, --listen_addresses=0.0.0.0, --port=5432]
    environment:
      POSTGRES_USER: mlflow
      POSTGRES_DB: mlflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it to a long random secret}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      <<: *patience
      test: [CMD, pg_isready, --host=127.0.0.1, --port=5432, --username=mlflow]

volumes:
  shared:
  artifacts:
  database:
