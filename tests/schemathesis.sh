#!/usr/bin/env bash
# Sends requests generated from the OpenAPI description to a demo instance on loopback.
set -euo pipefail
cd "$(dirname "$0")/.."
target=${CARGO_TARGET_DIR:-$PWD/target} scratch=$(mktemp -d)
"$target/python/bin/pip" install --quiet schemathesis==4.32.5
cd "$scratch"
KENNEL_CACHE_DIR=$target/tmp/compiled "$target/debug/kennel" demo --dir ca --listen 127.0.0.1:0 --password generated >log 2>&1 &
trap "kill $!; rm -rf '$scratch'" EXIT
until [ -f ca/data/url ]; do kill -0 $! && sleep 0.2; done
url=$(cat ca/data/url)
token=$(curl -s --cacert ca/ca.pem -u admin:generated -X POST "$url/v1/login" | cut -d'"' -f4)
no_proxy='*' "$target/python/bin/schemathesis" run "$url/openapi.json" --tls-verify ca/ca.pem --header "Authorization: Bearer $token" \
    --exclude-path /v1/logout --exclude-path /ocsp --request-timeout 180 \
    --max-examples "${1:-25}" --seed 1 --phases examples,coverage,fuzzing \
    --checks not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance
