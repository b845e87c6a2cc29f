#!/usr/bin/env bash
# Installs pgconsent from its packaged crate and from a git URL, and runs each binary's demo outside the checkout.
# Both are made from the last commit. Arguments go to `cargo install`: --debug is much quicker.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
demo=
trap '[ -z "$demo" ] || kill "$demo" 2>/dev/null; rm -rf "$scratch"' EXIT
# The two installs share the build of their dependencies.
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$scratch/target}

run_demo() {
    local output=$scratch/$1.log
    : >"$output"
    "$scratch/$1/bin/pgconsent" demo >>"$output" 2>&1 &
    demo=$!
    for _ in $(seq 600); do
        if grep -q Ctrl-C "$output" || ! kill -0 "$demo" 2>/dev/null; then break; fi
        sleep 0.5
    done
    if ! grep -q Ctrl-C "$output" || [ "$(grep -c '^  Purpose ' "$output")" != 2 ]; then
        cat "$output"
        echo "the demo from the $1 failed" >&2
        exit 1
    fi
    # The console's files must be in the binary.
    curl --silent --show-error --fail --noproxy '*' --output /dev/null "$(grep -o 'http://[^ ]*/console' "$output")"
    kill -TERM "$demo"
    wait "$demo"
    demo=
    echo "the demo from the $1 works"
}

cd "$scratch"
git clone --quiet "$checkout" clone
cargo package --quiet --locked --no-verify --manifest-path clone/Cargo.toml --target-dir packaged
mkdir unpacked
tar --extract --gzip --touch --strip-components=1 --directory unpacked --file packaged/package/pgconsent-*.crate
cargo install --locked --root crate --path unpacked "$@"
rm -rf unpacked
run_demo crate

cargo install --locked --root repository --git "file://$scratch/clone" pgconsent "$@"
rm -rf clone
run_demo repository
