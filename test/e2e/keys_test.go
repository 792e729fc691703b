package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/require"

	"swapd/internal/storage/seal"
	"swapd/test/rig"
)

const newKey = "the key that replaces the one that leaked"

func signedWith(t *testing.T, secret string, request rig.Request) bool {
	webhook, err := standardwebhooks.NewWebhook(secret)
	require.NoError(t, err)
	return webhook.Verify([]byte(request.Event), request.Header) == nil
}

// sealedData is what a server holds under its data key: a sink's token, and a subscriber.
type sealedData struct {
	t      *testing.T
	sink   *rig.Sink
	secret string
	phones int
}

func storeSealedData(t *testing.T, s *rig.Server) *sealedData {
	d := &sealedData{t: t, sink: rig.NewSink(t), secret: s.App.Get(webhookSecret).Body.Get("webhook_secret"), phones: 1}
	s.App.Ingest(settled)
	s.App.Post(deviceSubscriptions, rig.Subscription("device", line, d.sink.URL, "", credential("sink-token", time.Now().Add(day)))).Want(201)
	s.App.Post("/ingest/v1/subscribers", aboutLine(`"name":"Ann Lee"`)).Want(200)
	return d
}

// requireWhole gets a new token, uses both secrets, and returns the request that the sink got.
func (d *sealedData) requireWhole(s *rig.Server) rig.Request {
	d.t.Helper()
	s.App = s.As("app")
	require.Equal(d.t, "true", s.App.Post("/kyc-match/v0.4/match", aboutLine(`"name":"Ann Lee"`)).Body.Get("nameMatch"))
	d.phones++
	at := time.Now()
	s.App.Ingest(rig.Attach(line, d.phones, 1, at))
	var request rig.Request
	rig.Await(d.t, "the event arrives", func() bool {
		for _, request = range d.sink.Requests() {
			if request.Event.Get("time") == rig.Stamp(at) {
				return true
			}
		}
		return false
	})
	require.Equal(d.t, "Bearer sink-token", request.Header.Get("Authorization"))
	return request
}

func TestRotatingTheKeyVoidsTokensAndTheOldKeyAndKeepsTheData(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	data, bank := storeSealedData(t, s), register(t, s, "bank")
	keyFile := filepath.Join(s.Data, "swapd.key")
	oldKey, err := os.ReadFile(keyFile)
	require.NoError(t, err)
	oldHash, oldToken := rig.JSON(s.CLI("line", line, "--json")).Get("auditHash"), s.App

	require.Contains(t, s.CLI("key", "rotate"), keyFile+".1")
	require.Equal(t, "UNAUTHENTICATED", oldToken.Check("sim", line))
	require.True(t, signedWith(t, data.secret, data.requireWhole(s)), "webhook secrets are kept")
	require.Equal(t, "false", bank.caller(bank.token("grant_type", "client_credentials")).Check("sim", line))
	require.Equal(t, oldHash, rig.JSON(s.CLI("line", line, "--json")).Get("earlierAuditHashes.0"))
	kept, err := os.ReadFile(keyFile + ".1")
	require.NoError(t, err)
	require.Equal(t, oldKey, kept)

	s.Kill()
	s.Env = []string{"SWAPD_KEY=" + strings.TrimSpace(string(oldKey))}
	requireRefusal(t, s, "another key")
	s.Env = nil

	s.CLI("key", "rotate", "--roll-webhook-secrets") // On a stopped folder.
	s.Start()
	request := data.requireWhole(s)
	rolled := s.App.Get(webhookSecret).Body.Get("webhook_secret")
	require.NotEqual(t, data.secret, rolled)
	require.True(t, signedWith(t, rolled, request))
	require.True(t, signedWith(t, data.secret, request), "for a day both sign")
}

func TestAKeyFromTheEnvironmentIsReplacedOnlyByOneThatTheServerHas(t *testing.T) {
	t.Parallel()
	s := rig.New(t, rig.LocalSinks...)
	s.Env = []string{"SWAPD_KEY=" + clusterKey}
	s.Start()
	data := storeSealedData(t, s)
	require.Contains(t, s.Try("", "key", "rotate").Err, "SWAPD_NEW_KEY")
	s.Env = append(s.Env, "SWAPD_NEW_KEY="+newKey)
	require.Contains(t, s.Try("", "key", "rotate").Err, "the server does not have this SWAPD_NEW_KEY")

	s.Crash()
	s.CLI("key", "rotate")
	require.Contains(t, s.Try("", "key", "rotate").Err, "in use")
	s.Crash()
	data.requireWhole(s)
	s.Env = []string{"SWAPD_KEY=" + newKey}
	s.Crash()
	data.requireWhole(s)
}

func TestARotationThatACrashInterruptedIsFinishedAtStart(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	data := storeSealedData(t, s)
	s.CLI("key", "rotate")
	s.Kill()
	keyFile := filepath.Join(s.Data, "swapd.key")
	require.NoError(t, os.Rename(keyFile, keyFile+".new"))
	require.NoError(t, os.Rename(keyFile+".1", keyFile))
	s.Start()
	data.requireWhole(s)
	require.NoFileExists(t, keyFile+".new")
	require.FileExists(t, keyFile+".1")
}

func TestKafkaClusterChangesItsKeyWhileItRuns(t *testing.T) {
	t.Parallel()
	c := newCluster(t, rig.NewKafka(t))
	newKeyFile := filepath.Join(t.TempDir(), "new.key")
	a, b, forgotten := c.node(), c.node(), c.start()
	for _, s := range []*rig.Server{a, b} {
		s.Env = append(s.Env, "SWAPD_NEW_KEY_FILE="+newKeyFile)
		s.Crash()
	}
	data, oldToken := storeSealedData(t, a), rig.Caller{T: t, URL: b.URL, Token: a.App.Token}
	header := []byte(c.read(c.commands)[0][:17])
	require.Contains(t, a.Try("", "key", "rotate").Err, "SWAPD_NEW_KEY")

	require.NoError(t, os.WriteFile(newKeyFile, []byte(newKey+"\n"), 0o600))
	a.CLI("key", "rotate")
	oldToken.AwaitCheck("sim", line, "UNAUTHENTICATED")
	require.Equal(t, 1, forgotten.AwaitExit())
	require.Contains(t, forgotten.Output(), "SWAPD_NEW_KEY")
	forgotten.Env = a.Env
	forgotten.Crash()
	require.True(t, signedWith(t, data.secret, data.requireWhole(b)))
	forgotten.App = forgotten.As("app")
	forgotten.App.AwaitCheck("device", line, "true")

	// The old key neither writes to the log, nor reads it, nor fetches a snapshot.
	topics := seal.FromSecret(clusterKey).Derive("topics")
	forged := `{"origin":"thief","sequence":1,"commands":[{"name":"client.add/1","body":{"settings":{"client_id":"thief"},"at":"2026-01-01T00:00:00Z"}}]}`
	c.kafka.Produce(c.commands, 0, string(header)+string(topics.Seal([]byte(forged), header)))
	b.CLI("client", "add", "bank")
	require.Equal(t, []string{"bank"}, rig.Each(rig.JSON(a.CLI("client", "list", "--json")).Items(""), "client_id"))
	records := c.read(c.commands)
	last := []byte(records[len(records)-1])
	_, err := topics.Open(last[17:], last[:17])
	require.ErrorIs(t, err, seal.ErrWrongKey)
	requireRefusal(t, c.node("--bootstrap-from", a.AdminURL), "another SWAPD_CLUSTER_KEY")

	joining := c.node("--bootstrap-from", a.AdminURL)
	for _, s := range []*rig.Server{joining, b} {
		s.Env = []string{"SWAPD_CLUSTER_KEY=" + newKey}
		s.Crash()
	}
	data.requireWhole(joining)
}
