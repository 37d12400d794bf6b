#!/usr/bin/env bash
# A throwaway S3 stand on the `minio` binary of the path, on 127.0.0.1 only.
#
#   minio.sh start DIR PORT    serve S3 on http://127.0.0.1:PORT (path-style, us-east-1)
#   minio.sh stop DIR          stop the server; DIR can then be deleted
#
# DIR must be new or empty. The update check and the web console are off.
set -euo pipefail

die() { echo "minio.sh: $*" >&2; exit 1; }
usage() { die "usage: $0 start DIR PORT | stop DIR"; }

# True if the process is alive and serves this stand's folder.
ours() { grep -qzxF -- "$dir/data" "/proc/$1/cmdline" 2>/dev/null; }

stop() {
  [ -f "$dir/minio.pid" ] || return 0
  local pid
  pid=$(cat "$dir/minio.pid")
  # The data is disposable, so there is no need for a clean shutdown.
  if ours "$pid"; then kill -KILL "$pid"; fi
  for _ in $(seq 100); do ours "$pid" || break; sleep 0.1; done
  rm -f "$dir/minio.pid"
}

start() {
  local port=$1 pid
  mkdir -p "$dir/data"
  # The caller's own MinIO settings could name other servers and disks.
  unset "${!MINIO_@}"
  MINIO_ROOT_USER=${STAND_ACCESS_KEY:-standaccess} MINIO_ROOT_PASSWORD=${STAND_SECRET_KEY:-standsecret} \
    MINIO_UPDATE=off MINIO_CALLHOME_ENABLE=off MINIO_BROWSER=off \
    minio server --address "127.0.0.1:$port" --certs-dir "$dir/certs" "$dir/data" </dev/null >"$dir/minio.log" 2>&1 &
  pid=$!
  disown
  echo "$pid" >"$dir/minio.pid"
  trap 'stop; tail -n 5 "$dir/minio.log" >&2' EXIT

  for _ in $(seq 300); do
    sleep 0.2
    ours "$pid" || die "minio exited. The end of $dir/minio.log:"
    # The other probes answer before it takes requests.
    if curl -fs -m 2 --noproxy '*' -o /dev/null "http://127.0.0.1:$port/minio/health/cluster"; then
      trap - EXIT
      echo "http://127.0.0.1:$port"
      return
    fi
  done
  die "minio did not answer. The end of $dir/minio.log:"
}

[ $# -ge 2 ] || usage
dir=$(realpath -m -- "$2")
case $1 in
  start)
    [[ ${3:-} =~ ^[1-9][0-9]*$ ]] || usage
    command -v minio >/dev/null ||
      die "there is no minio on the path, and scd2 does not ship one. Put MinIO's server there, or use stand/ceph.sh."
    command -v curl >/dev/null || die "curl is not installed. Run \`apt-get install curl\`."
    [ -z "$(ls -A "$dir" 2>/dev/null)" ] || die "$dir is not empty"
    if (: <"/dev/tcp/127.0.0.1/$3") 2>/dev/null; then die "port $3 is in use"; fi
    start "$3"
    ;;
  stop) stop ;;
  *) usage ;;
esac
