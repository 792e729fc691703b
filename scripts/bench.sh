#!/usr/bin/env bash
# Runs the benchmark on a real Kafka broker and prints its table. Linux only; needs Java 17, Maven and wrk.
#
#   scripts/bench.sh                     # 10 million lines
#   scripts/bench.sh -lines 1000000      # other flags: -records N, -only REGEXP (names of measures)
set -euo pipefail
cd "$(dirname "$0")/.."

command -v wrk >/dev/null || { echo "install wrk first" >&2; exit 1; }
peer=${XDG_CACHE_HOME:-$HOME/.cache}/swapd/streams-peer
mvn -B -q -f test/bench/streams/pom.xml dependency:copy-dependencies -DincludeScope=runtime -DoutputDirectory="$peer" >&2
javac -cp "$peer/*" -d "$peer" test/bench/streams/*.java

SWAPD_TEST_RELEASE=$(scripts/release-binary.sh "$(dirname "$peer")/release")
export SWAPD_TEST_RELEASE

kafka=$(mktemp -d)
trap 'scripts/kafka.sh stop "$kafka"; rm -rf "$kafka"' EXIT
broker=$(scripts/kafka.sh start "$kafka" 17092)
eval "$broker"
go test ./test/bench -count=1 -timeout 3h -v -peer "$peer:$peer/*" -lines 10000000 "$@"
[ $# -gt 0 ] || go test ./detector -run '^$' -bench . -benchtime 20x
