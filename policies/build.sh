#!/usr/bin/env bash
# Builds the stock components into policies/dist, from where the binary embeds them.
# With --check it also fails if the ones that were there are stale.
set -euo pipefail
cd "$(dirname "$0")/.."

sources() {
    find wit guest-sdk/src guest-sdk/Cargo.toml policies/*/src policies/*/Cargo.toml -type f ! -name tests.rs |
        LC_ALL=C sort | xargs sha256sum | sha256sum | cut -d' ' -f1
}
compiler() { grep -oh 'rustc 1\.[0-9.]* ([^)]*)' "$target/guests/.rustc_info.json" | sort -u | tail -1; }

cargo build --quiet --locked --package kennel
target=${CARGO_TARGET_DIR:-$PWD/target}
stale=()
grep -qxF "sources $(sources)" policies/dist/built-from || stale+=(built-from)
for name in acl attribute csr-subject dnpattern dogtag-profile extensions time-of-day; do
    new=$target/guests/$name.wasm old=policies/dist/$name.wasm
    CARGO_TARGET_DIR=$target/guests "$target/debug/kennel" policy build "policies/$name" --profile guest --out "$new" >/dev/null
    if ! cmp -s "$new" "$old"; then
        # Another compiler gives other bytes from the same sources.
        ! grep -qxF "$(compiler)" policies/dist/built-from || stale+=("$name.wasm")
        cp "$new" "$old"
    fi
done
printf 'sources %s\n%s\n' "$(sources)" "$(compiler)" >policies/dist/built-from

if [ "${1:-}" = --check ] && [ ${#stale[@]} -gt 0 ]; then
    echo "policies/dist was stale (${stale[*]}): run policies/build.sh and commit the result" >&2
    exit 1
fi
