package brokers

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"swapd/test/rig"
)

const (
	saslListener = 4
	// session is how long scripts/kafka.sh lets a login last.
	session = 4 * time.Second
)

func unsignedToken(user string, life time.Duration) string {
	claims := fmt.Sprintf(`{"sub":%q,"iat":%d,"exp":%d}`, user, rig.Ago(time.Hour).Unix(), time.Now().Add(life).Unix())
	encode := base64.RawURLEncoding.EncodeToString
	return encode([]byte(`{"alg":"none"}`)) + "." + encode([]byte(claims)) + "."
}

func newSASLNode(t *testing.T, kafka *rig.Kafka, topic string, flags ...string) *rig.Server {
	return newNode(t, kafka.Listener(saslListener), topic, append(flags, "--kafka-ca", filepath.Join(kafka.ScriptDir(), "ca.pem"))...)
}

func newOAuthNode(t *testing.T, kafka *rig.Kafka, topic string, flags ...string) *rig.Server {
	return newSASLNode(t, kafka, topic, append(flags, "--kafka-sasl", "oauthbearer")...)
}

func allow(t *testing.T, kafka *rig.Kafka, user string, what *kadm.ACLBuilder) {
	_, err := kafka.Admin.CreateACLs(t.Context(), what.Allow("User:"+user).AllowHosts("*").ResourcePatternType(kadm.ACLPatternLiteral))
	require.NoError(t, err)
}

// allowTopics and allowGroup give the rights that the manual asks for.
func allowTopics(t *testing.T, kafka *rig.Kafka, user string, topics ...string) {
	allow(t, kafka, user, kadm.NewACLs().Topics(topics...).Operations(kadm.OpRead, kadm.OpWrite, kadm.OpCreate, kadm.OpDescribeConfigs))
}

func allowGroup(t *testing.T, kafka *rig.Kafka, user, cluster string) {
	allow(t, kafka, user, kadm.NewACLs().Groups("swapd."+cluster+".work").Operations(kadm.OpRead))
}

// tokenEndpoint gives tokens that expire in a few sessions, to one client.
func tokenEndpoint(t *testing.T, user string) (url string, issued *atomic.Int32) {
	issued = new(atomic.Int32)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		if id, secret, _ := r.BasicAuth(); id != "swapd" || secret != "reader-secret" || r.FormValue("scope") != "kafka" {
			w.WriteHeader(http.StatusUnauthorized)
			_, _ = fmt.Fprintf(w, `{"error":"invalid_client","error_description":%q}`, r.FormValue("client_secret"))
			return
		}
		issued.Add(1)
		_, _ = fmt.Fprintf(w, `{"access_token":%q,"token_type":"Bearer","expires_in":10}`, unsignedToken(user, 11*time.Second))
	}))
	t.Cleanup(server.Close)
	return server.URL, issued
}

func TestLoginsAreRenewedWithoutAnErrorOrARebalance(t *testing.T) {
	t.Parallel()
	kafka, sink := rig.NewThreeBrokers(t), rig.NewSink(t)
	topic := feedOn(kafka, kafka.Brokers())
	url, issued := tokenEndpoint(t, "reader")
	file := filepath.Join(t.TempDir(), "token")
	refreshFile := func() {
		require.NoError(t, os.WriteFile(file+".new", []byte(unsignedToken("reader", 5*session)+"\n"), 0o600))
		require.NoError(t, os.Rename(file+".new", file))
	}

	var nodes []*rig.Server
	for _, flags := range [][]string{
		{"--kafka-sasl", "plain", "--kafka-user", "reader"},
		{"--kafka-sasl", "scram-sha-512", "--kafka-user", "reader"},
		{"--kafka-sasl", "OAUTHBEARER", "--kafka-user", "swapd", "--kafka-token-url", url, "--kafka-scope", "kafka", "--kafka-extension", "logicalCluster=lkc-1"},
		{"--kafka-sasl", "oauthbearer", "--kafka-token-file", file},
	} {
		cluster := rig.Name()
		allowTopics(t, kafka, "reader", topic, commands(cluster), attaches(cluster))
		allowGroup(t, kafka, "reader", cluster)
		refreshFile()
		s := newSASLNode(t, kafka, topic, append(flags, "--cluster", cluster)...)
		s.Env = append(s.Env, "SWAPD_KAFKA_PASSWORD=reader-secret")
		s.Crash()
		s.AwaitStatus("shares", "64")
		s.App.Subscribe("device", line, sink.URL, "")
		nodes = append(nodes, s)
	}
	var before []string
	for _, s := range nodes {
		before = append(before, s.Output())
	}

	for range 6 { // Longer than any of the tokens lasts.
		refreshFile()
		time.Sleep(session)
	}
	refreshFile()
	kafka.Produce(topic, 0, newPhone())
	sink.Await(len(nodes))
	for i, s := range nodes {
		since := strings.TrimPrefix(s.Output(), before[i])
		require.NotContains(t, since, "closed the connection")
		require.NotContains(t, since, "took a share")
	}
	require.Greater(t, issued.Load(), int32(2))
}

func TestARefusedTokenIsExplainedAndNeverShown(t *testing.T) {
	t.Parallel()
	kafka, user := rig.NewThreeBrokers(t), rig.Name()
	topic := feedOn(kafka, kafka.Brokers())
	allow(t, kafka, user, kadm.NewACLs().Topics(topic).Operations(kadm.OpRead))

	url, _ := tokenEndpoint(t, user)
	s := newOAuthNode(t, kafka, topic, "--kafka-token-url", url, "--kafka-user", "swapd")
	s.Env = []string{"SWAPD_KAFKA_PASSWORD=a-wrong-one"}
	s.Start()
	s.AwaitOutput("--kafka-token-url answered 401")
	require.NotContains(t, s.Output(), "a-wrong-one")

	expired := unsignedToken(user, -time.Minute)
	file := rig.WriteFile(t, "token", expired)
	s = newOAuthNode(t, kafka, topic, "--kafka-token-file", file)
	s.Start()
	s.AwaitOutput("the broker refused the OAuth token")
	require.NotContains(t, s.Output(), expired)
	require.NoError(t, os.WriteFile(file, []byte(unsignedToken(user, time.Hour)), 0o600))
	s.App.AwaitCheck("device", line, "false")
}

func TestUnderAQuotaTheLagIsTrue(t *testing.T) {
	t.Parallel()
	const backlog = 25_000
	kafka, user := rig.NewThreeBrokers(t), rig.Name()
	topic := feedOn(kafka, kafka.Brokers()[:1])
	allow(t, kafka, user, kadm.NewACLs().Topics(topic).Operations(kadm.OpRead))
	setQuota := func(op kadm.AlterClientQuotaOp) {
		op.Key = "consumer_byte_rate"
		_, err := kafka.Admin.AlterClientQuotas(t.Context(), []kadm.AlterClientQuotaEntry{{
			Entity: kadm.ClientQuotaEntity{{Type: "user", Name: &user}}, Ops: []kadm.AlterClientQuotaOp{op},
		}})
		require.NoError(t, err)
	}
	setQuota(kadm.AlterClientQuotaOp{Value: 20_000})
	s := newOAuthNode(t, kafka, topic, "--kafka-token-file", rig.WriteFile(t, "token", unsignedToken(user, time.Hour)))
	s.Crash()

	producer := kafka.Producer(kgo.ProducerBatchCompression(kgo.NoCompression()), kgo.ProducerBatchMaxBytes(16<<10))
	rig.ProduceWith(t, producer, topic, 0, append(slices.Repeat([]string{settled}, backlog-2), newPhone())...)
	requireNoLateNo(t, s, "UNAVAILABLE")
	rig.Await(t, "the status shows the throttle, and all records that are not stored", func() bool {
		partition := s.Status().Items("partitions")[0]
		stored, _ := strconv.Atoi(partition.Get("offset"))
		return strings.Contains(partition.Get("trouble"), "quota") && partition.Get("lag") == strconv.Itoa(backlog-stored)
	})
	require.NotContains(t, s.Output(), "fetching from Kafka failed")

	setQuota(kadm.AlterClientQuotaOp{Remove: true})
	s.App.AwaitCheck("device", line, "true")
}
