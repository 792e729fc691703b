#!/usr/bin/env bash
# Builds the last release from the repository's history, for the tests of upgrades, and prints the binary's path.
#
#   export SWAPD_TEST_RELEASE=$(scripts/release-binary.sh DIR)
set -euo pipefail

release=9458110
mkdir -p "${1:?usage: release-binary.sh DIR}/source"
dir=$(cd "$1" && pwd)
cd "$(dirname "$0")/.."

if ! git cat-file -e "$release^{commit}" 2>/dev/null; then
  echo "This checkout lacks commit $release, so the tests of upgrades will be skipped. Try git fetch --unshallow." >&2
  exit 0
fi
git archive $release | tar -x -C "$dir/source"
(cd "$dir/source" && go build -buildvcs=false -o "$dir/swapd" ./cmd/swapd)
echo "$dir/swapd"
