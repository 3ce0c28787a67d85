#!/usr/bin/env bash
# Installs Kennel from git and from a package, and runs each one's demo with no toolchain in reach.
set -euo pipefail
cd "$(dirname "$0")/.."
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

cargo install --quiet --debug --locked --git "file://$PWD" --root "$scratch/git" kennel
cargo package --quiet --locked --allow-dirty --no-verify --package kennel
tar -xzf "$CARGO_TARGET_DIR"/package/kennel-*.crate -C "$scratch"
# A package has no workspace, so it is given the workspace's profile, and reuses what is compiled.
sed -n '/^\[profile\./,$p' Cargo.toml >"$scratch/profiles.toml"
cargo install --quiet --debug --locked --config "$scratch/profiles.toml" --path "$scratch"/kennel-*/ --root "$scratch/package"
rm -rf "$scratch"/kennel-*/

for way in git package; do
    (cd "$scratch/$way" && env -i bin/kennel demo --once 2>&1) | grep -F 'E=joesmith@acme.com,CN=Joe Smith,OU=IS,O=Acme.com,C=US'
    openssl verify -CAfile "$scratch/$way/kennel-demo/ca.pem" "$scratch/$way/kennel-demo/joesmith.pem"
done
