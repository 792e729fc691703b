#!/usr/bin/env bash
# Runs real Apache Kafka on loopback, for tests and benchmarks. Needs Java 17, Maven and openssl, and Go for three brokers.
#
#   eval "$(scripts/kafka.sh start DIR [PORT])"   # one broker; sets SWAPD_TEST_BROKERS and SWAPD_TEST_KAFKA_DIR
#   eval "$(scripts/kafka.sh three DIR [PORT])"   # brokers 1, 2 and 3, and a controller; sets the same
#   scripts/kafka.sh start|stop|restart|kill DIR  # all of it, or with DIR/N one of the three
#   scripts/kafka.sh isolate|reconnect DIR/N      # cuts broker N off from the controller, but not from clients
#   scripts/kafka.sh jars                         # prints the folder of the cached jars
#
# A broker listens from PORT (19092) up: plain, controller, TLS, mutual TLS, SASL, and one that advertises PORT+6,
# where tests put a proxy. Of three, each has the next ten ports, and reaches the controller through a proxy of its own.
# The SASL user "reader" has the password "reader-secret" and no rights. OAUTHBEARER takes unsigned tokens. Each login
# lasts four seconds.
set -euo pipefail

version=4.3.2
here=$(cd "$(dirname "$0")" && pwd)
jars=${XDG_CACHE_HOME:-$HOME/.cache}/swapd/kafka-$version
at=127.0.0.1

fetch() {
  [ -e "$jars/whole" ] && return
  mvn -B -q -f "$here/kafka/pom.xml" -Dkafka.version=$version dependency:copy-dependencies \
    -DincludeScope=runtime -DoutputDirectory="$jars" >&2
  touch "$jars/whole"
}

certify() {
  local key=(-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 30)
  openssl req -x509 "${key[@]}" -subj /CN=test-ca -keyout "$dir/ca.key" -out "$dir/ca.pem" 2>/dev/null
  for name in broker client; do
    openssl req -x509 "${key[@]}" -subj "/CN=$name" -CA "$dir/ca.pem" -CAkey "$dir/ca.key" \
      -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE \
      -keyout "$dir/$name.key" -out "$dir/$name.pem" 2>/dev/null
  done
  cat "$dir/broker.key" "$dir/broker.pem" >"$dir/keystore.pem"
}

common_settings() {
  cat <<END
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,LINK1:PLAINTEXT,LINK2:PLAINTEXT,LINK3:PLAINTEXT,PROXIED:PLAINTEXT,TLS:SSL,MUTUAL:SSL,SASL:SASL_SSL
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS;User:CN=client
END
}

# broker_settings PORT REPLICAS [MORE_LISTENERS]
broker_settings() {
  local port=$1 replicas=$2 security=org.apache.kafka.common.security
  local shared="PLAINTEXT://$at:$port,TLS://$at:$((port + 2)),MUTUAL://$at:$((port + 3)),SASL://$at:$((port + 4))"
  common_settings
  cat <<END
listeners=$shared,PROXIED://$at:$((port + 5))${3:-}
advertised.listeners=$shared,PROXIED://$at:$((port + 6))
auto.create.topics.enable=false
offsets.topic.replication.factor=$replicas
offsets.topic.num.partitions=3
transaction.state.log.replication.factor=$replicas
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=3
group.initial.rebalance.delay.ms=0
log.cleaner.backoff.ms=500
log.cleaner.dedupe.buffer.size=16777216
ssl.keystore.type=PEM
ssl.keystore.location=$dir/keystore.pem
ssl.truststore.type=PEM
ssl.truststore.location=$dir/ca.pem
listener.name.mutual.ssl.client.auth=required
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER
connections.max.reauth.ms=4000
listener.name.sasl.plain.sasl.jaas.config=$security.plain.PlainLoginModule required user_reader="reader-secret";
listener.name.sasl.scram-sha-256.sasl.jaas.config=$security.scram.ScramLoginModule required;
listener.name.sasl.scram-sha-512.sasl.jaas.config=$security.scram.ScramLoginModule required;
listener.name.sasl.oauthbearer.sasl.jaas.config=$security.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";
END
}

# format NODE_DIR CLUSTER_ID
format() {
  java -XX:TieredStopAtLevel=1 -cp "$jars/*" kafka.tools.StorageTool format -c "$1/server.properties" -t "$2" \
    --add-scram 'SCRAM-SHA-256=[name=reader,password=reader-secret]' \
    --add-scram 'SCRAM-SHA-512=[name=reader,password=reader-secret]' >"$1/format.log" 2>&1 ||
    { cat "$1/format.log" >&2; exit 1; }
}

configure_one() {
  certify
  {
    broker_settings "$port" 1 ",CONTROLLER://$at:$((port + 1))"
    printf '%s\n' process.roles=broker,controller node.id=1 "controller.quorum.voters=1@$at:$((port + 1))" \
      controller.listener.names=CONTROLLER "log.dirs=$dir/data"
  } >"$dir/server.properties"
  format "$dir" "$(openssl rand -hex 11)"
  echo "$at:$port" >"$dir/brokers"
}

# A broker follows the address that the controller advertises, so the controller has a listener for each relay.
# The timeouts are short, so that a fault shows within seconds. The small compiler lets four JVMs start on two cores.
configure_three() {
  local controller=$at:$((port + 30)) cluster addresses=()
  local listeners=CONTROLLER://$controller advertised=CONTROLLER://$controller
  cluster=$(openssl rand -hex 11)
  certify
  (cd "$here/.." && go build -o "$dir/relay" ./scripts/kafka/relay)
  for id in 1 2 3; do
    local own=$((port + 10 * (id - 1)))
    mkdir -p "$dir/$id"
    {
      broker_settings "$own" 3
      printf '%s\n' process.roles=broker "node.id=$id" "controller.quorum.voters=100@$at:$((own + 1))" "controller.listener.names=LINK$id" \
        "log.dirs=$dir/$id/data,$dir/$id/data2" broker.heartbeat.interval.ms=500 replica.lag.time.max.ms=10000
    } >"$dir/$id/server.properties"
    echo "$at:$((own + 1)) $at:$((port + 30 + id))" >"$dir/$id/link"
    listeners+=,LINK$id://$at:$((port + 30 + id))
    advertised+=,LINK$id://$at:$((own + 1))
    addresses+=("$at:$own")
  done
  mkdir -p "$dir/controller"
  {
    common_settings
    printf '%s\n' process.roles=controller node.id=100 "controller.quorum.voters=100@$controller" \
      controller.listener.names=CONTROLLER,LINK1,LINK2,LINK3 "listeners=$listeners" "advertised.listeners=$advertised" \
      "log.dirs=$dir/controller/data" broker.session.timeout.ms=5000 auto.leader.rebalance.enable=false
  } >"$dir/controller/server.properties"
  for node in "$dir"/{controller,1,2,3}; do
    echo "-Xmx512m -XX:+UseSerialGC -XX:TieredStopAtLevel=1" >"$node/jvm"
    format "$node" "$cluster"
  done
  (IFS=,; echo "${addresses[*]}") >"$dir/brokers"
}

# running PID_FILE
running() { [ -e "$1" ] && ps -o stat=,args= -p "$(cat "$1")" | grep -qE '^[^Z].*(kafka\.Kafka|/relay )'; }

# end PID_FILE SIGNAL
end() {
  running "$1" || return 0
  kill "-$2" "$(cat "$1")"
  for _ in $(seq 300); do
    running "$1" || return 0
    sleep 0.1
  done
  kill -9 "$(cat "$1")"
}

reconnect() {
  [ -e "$1/link" ] && ! running "$1/relay.pid" || return 0
  local link
  read -ra link <"$1/link"
  nohup "$1/../relay" "${link[@]}" >"$1/relay.log" 2>&1 </dev/null &
  echo $! >"$1/relay.pid"
}

launch() {
  reconnect "$1"
  running "$1/pid" && return
  local jvm=(-Xmx1g -XX:+UseParallelGC)
  [ ! -e "$1/jvm" ] || read -ra jvm <"$1/jvm"
  : >"$1/kafka.log"
  nohup java "${jvm[@]}" -cp "$jars/*" kafka.Kafka "$1/server.properties" >"$1/kafka.log" 2>&1 </dev/null &
  echo $! >"$1/pid"
}

await() {
  for _ in $(seq 900); do
    grep -q 'Kafka Server started' "$1/kafka.log" && return
    sleep 0.2
    running "$1/pid" || break
  done
  tail -n 30 "$1/kafka.log" >&2
  echo "Kafka did not start; its log is $1/kafka.log" >&2
  exit 1
}

# nodes sets the folders of the processes that DIR stands for.
nodes() { if [ -d "$dir/controller" ]; then nodes=("$dir"/{1,2,3,controller}); else nodes=("$dir"); fi; }

start() {
  nodes
  for node in "${nodes[@]}"; do launch "$node"; done
  for node in "${nodes[@]}"; do await "$node"; done
}

# stop SIGNAL
stop() {
  nodes
  for node in "${nodes[@]}"; do
    end "$node/pid" "$1"
    end "$node/relay.pid" TERM
  done
}

case "${1:-}:$#" in
  jars:1) fetch; echo "$jars"; exit ;;
  start:[23] | three:[23] | stop:2 | restart:2 | kill:2 | isolate:2 | reconnect:2) mkdir -p "$2"; dir=$(cd "$2" && pwd); port=${3:-19092} ;;
  *) sed -n '2,/^set /s/^# \?//p' "$0" >&2; exit 2 ;;
esac
case $1 in
  start | three)
    fetch
    if [ ! -e "$dir/brokers" ] && [ ! -e "$dir/link" ]; then
      if [ "$1" = three ]; then configure_three; else configure_one; fi
    fi
    start
    [ ! -e "$dir/brokers" ] || printf 'export SWAPD_TEST_BROKERS=%s SWAPD_TEST_KAFKA_DIR=%q\n' "$(cat "$dir/brokers")" "$dir"
    ;;
  restart) stop TERM; start ;;
  stop) stop TERM ;;
  kill) stop KILL ;;
  isolate) end "$dir/relay.pid" TERM ;;
  reconnect) reconnect "$dir" ;;
esac
