#!/usr/bin/env bash
# Installs what the tests need on Debian 12, and builds the components that they load.
set -euo pipefail
cd "$(dirname "$0")/.."
target=${CARGO_TARGET_DIR:-$PWD/target}

apt_install() {
    local missing=() sudo=
    for package; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    [ "$(id -u)" = 0 ] || sudo=sudo
    $sudo apt-get update -qq
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

apt_install build-essential caddy certbot certmonger chromium curl faketime fonts-dejavu-core gnutls-bin ldap-utils lego \
    libnss3-tools opensc openssl pebble postgresql python3-ldap python3-venv slapd softhsm2 systemd tzdata util-linux xz-utils
command -v npm >/dev/null || apt_install nodejs npm
command -v keytool >/dev/null || apt_install default-jre-headless

if ! [ -d "$(rustc --print sysroot)/lib/rustlib/wasm32-unknown-unknown" ]; then
    # Where the target cannot be downloaded, `kennel policy build` makes do with Debian's compiler.
    [ -x /usr/bin/rustc ] && [ -d "$(/usr/bin/rustc --print sysroot)/lib/rustlib/src/rust/library" ] ||
        timeout 60 rustup target add wasm32-unknown-unknown || apt_install rustc-web cargo-web rust-web-src
fi

[ -d "$target/python" ] || /usr/bin/python3 -m venv --system-site-packages "$target/python"
"$target/python/bin/pip" install --quiet --requirement tests/requirements.txt
[ -x "$target/node/node_modules/.bin/jco" ] ||
    npm install --silent --prefix "$target/node" @bytecodealliance/jco@1.42.0 @bytecodealliance/componentize-js@0.23.0

cargo build --quiet --locked --package kennel
for project in policies/examples/{employee-name,host-names,validity-by-group} tests/guests/*; do
    CARGO_TARGET_DIR=$target/guests "$target/debug/kennel" policy build "$project" --profile guest \
        --out "$target/guests/$(basename "$project").wasm" >/dev/null
done
for language in python javascript; do
    built=$target/guests/$language.wasm
    [ -f "$built" ] && [ -z "$(find "policies/examples/$language" wit -type f -newer "$built")" ] ||
        PATH=$target/python/bin:$target/node/node_modules/.bin:$PATH "policies/examples/$language/build.sh" "$built"
done
