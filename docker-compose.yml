# Put POSTGRES_PASSWORD and REDIS_PASSWORD in .env first; see docs/deployment.md.
name: heartloom

x-environment: &environment
  HEARTLOOM_DATABASE_URL: postgresql://heartloom:${POSTGRES_PASSWORD:?set it in .env}@postgres/heartloom
  HEARTLOOM_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis
  # These may also come from the shell.
  HEARTLOOM_PUBLIC_URL: ${HEARTLOOM_PUBLIC_URL:-}
  HEARTLOOM_RAW_RETENTION_DAYS: ${HEARTLOOM_RAW_RETENTION_DAYS:-}

x-heartloom: &heartloom
  build: .
  env_file: .env  # Compose itself reads it only to fill in this file.
  environment: *environment
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

x-timing: &timing
  interval: 15s
  timeout: 15s
  start_period: 90s

services:
  postgres:
    image: postgres:18
    restart: unless-stopped
    shm_size: 256mb
    # Failed statements and their details would quote patients' data in the log.
    command: [postgres, -c, log_min_error_statement=panic, -c, log_error_verbosity=terse,
              -c, max_connections=200, -c, shared_buffers=512MB, -c, work_mem=16MB,
              -c, random_page_cost=1.1, -c, autovacuum_naptime=10s]
    environment:
      POSTGRES_USER: heartloom
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["postgres:/var/lib/postgresql"]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, heartloom]
      interval: 5s
      start_period: 60s

  redis:
    image: redis:8
    restart: unless-stopped
    # It holds nothing that needs to last.
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s

  migrate:
    <<: *heartloom
    command: [heartloom, migrate]
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  gateway:
    <<: *heartloom
    command: [heartloom, gateway, --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: *environment
      HEARTLOOM_BOOTSTRAP_TOKEN: ${HEARTLOOM_BOOTSTRAP_TOKEN:-}
      # Published on loopback only, so whoever connects is the TLS proxy or on this machine.
      FORWARDED_ALLOW_IPS: ${FORWARDED_ALLOW_IPS:-127.0.0.1,10.0.0.0/8,172.16.0.0/12,192.168.0.0/16}
    ports: ["127.0.0.1:${HEARTLOOM_PORT:-8000}:8000"]
    healthcheck:
      <<: *timing
      test: [CMD, heartloom, check, --port, "8000"]

  worker-live:
    <<: *heartloom
    command: [heartloom, worker, --queue, live]
    healthcheck:
      <<: *timing
      test: [CMD, heartloom, check, --queue, live]

  worker-bulk:
    <<: *heartloom
    command: [heartloom, worker, --queue, bulk]
    healthcheck:
      <<: *timing
      test: [CMD, heartloom, check, --queue, bulk]

  worker-notify:
    <<: *heartloom
    command: [heartloom, worker, --queue, notify]
    healthcheck:
      <<: *timing
      test: [CMD, heartloom, check, --queue, notify]

  scheduler:
    <<: *heartloom
    command: [heartloom, scheduler]
    healthcheck:
      <<: *timing
      test: [CMD, heartloom, check, --scheduler]

  simulator:
    <<: *heartloom
    profiles: [simulator]
    command: [heartloom, simulate, sinus, asystole]
    restart: "no"
    environment:
      HEARTLOOM_URL: http://gateway:8000
      HEARTLOOM_TOKEN: ${HEARTLOOM_BOOTSTRAP_TOKEN:-}
    depends_on:
      gateway: {condition: service_healthy}

volumes:
  postgres:
