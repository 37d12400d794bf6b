# MinIO, Postgres and the two buckets of stand/config.ini. This file has not been run: see docs/stand.md.
name: scd2-stand

x-minio-image: &minio-image ${MINIO_IMAGE:-quay.io/minio/minio:RELEASE.2025-09-07T16-13-09Z}

services:
  minio:
    image: *minio-image
    command: server /data --console-address :9001
    environment:
      MINIO_ROOT_USER: standaccess
      MINIO_ROOT_PASSWORD: standsecret
      MINIO_UPDATE: "off"
    ports:
      - 127.0.0.1:9000:9000
      - 127.0.0.1:9001:9001
    volumes:
      - minio:/data
    healthcheck:
      test: [CMD, mc, ready, local]
      interval: 2s
      retries: 30

  buckets:
    image: *minio-image
    depends_on:
      minio:
        condition: service_healthy
      postgres:
        condition: service_healthy
    environment:
      MC_HOST_stand: http://standaccess:standsecret@minio:9000
    entrypoint: [mc, mb, --ignore-existing, stand/source-data, stand/warehouse]

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: iceberg
      POSTGRES_PASSWORD: standpassword
      POSTGRES_DB: iceberg
    ports:
      - 127.0.0.1:5432:5432
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=iceberg]
      interval: 2s
      retries: 30

volumes:
  minio:
  postgres:
