package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

const webhookSecret = "/webhooks/v1/secret"

func TestRevokingVoidsTokensAtOnceAndKeepsSubscriptions(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	s.App.Ingest(settled)
	bank := register(t, s, "bank", "--grant", "ciba", "--purpose", fraud)
	leaked := []rig.Caller{bank.caller(bank.token("grant_type", "client_credentials")), bank.caller(bank.poll(bank.authorize(line, fraud))), s.As("bank")}
	started := bank.authorize(line, fraud)
	id := leaked[0].Subscribe("device", line, sink.URL, "")

	renewed := rig.JSON(s.CLI("client", "rotate", "bank", "--revoke", "--webhook"))
	bank.secret = renewed.Get("client_secret")
	for range 2 {
		for _, thief := range leaked {
			thief.Get(webhookSecret).WantError(401, "UNAUTHENTICATED", "revoked")
		}
		s.Crash()
	}
	require.Equal(t, "invalid_grant", oauthError(bank.poll(started)))

	owner := bank.caller(bank.token("grant_type", "client_credentials"))
	require.Equal(t, "ACTIVE", owner.Get(deviceSubscriptions+"/"+id).Body.Get("status"))
	s.App.Ingest(newPhone(2))
	require.True(t, signedWith(t, renewed.Get("webhook_secret"), sink.AwaitRequests(1)[0]))
}

func TestOnlyATokenThatMayAskForEventsReadsTheWebhookSecret(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	for scope, want := range map[string]int{
		"sim-swap:check": 403, "sim-swap device-swap kyc-match": 403, "sim-swap-subscriptions:read": 403, "attach:write": 403,
		"sim-swap-subscriptions": 200, "device-swap-subscriptions:" + swapped + ":create": 200, "sponsored-data:manage": 200,
	} {
		require.Equal(t, want, s.As("bank", "--scope", scope).Get(webhookSecret).Status, scope)
	}
}

func TestWithdrawingAScopeEndsTheSubscriptionsThatNeededIt(t *testing.T) {
	t.Parallel()
	s, deviceSink, simSink := rig.Start(t), rig.NewSink(t), rig.NewSink(t)
	s.App.Ingest(settled)
	bank := register(t, s, "bank")
	caller := bank.caller(bank.token("grant_type", "client_credentials"))
	caller.Subscribe("device", line, deviceSink.URL, "")
	caller.Subscribe("sim", line, simSink.URL, "")

	s.CLI("client", "update", "bank", "--scope", "sim-swap-subscriptions device-swap-subscriptions:read sim-swap")
	s.App.Ingest(rig.Attach(line, 2, 2, rig.Ago(0)))
	require.Equal(t, []string{"NETWORK_TERMINATED"}, awaitEnd(t, deviceSink))
	require.Equal(t, []string{"swapped"}, story(simSink.Await(1)))
	caller.Post(deviceSubscriptions, rig.Subscription("device", line, deviceSink.URL, "", "")).WantError(403, "PERMISSION_DENIED")
	require.Equal(t, "true PERMISSION_DENIED", caller.Check("sim", line)+" "+caller.Check("device", line))

	s.CLI("client", "update", "bank", "--scope", "device-swap-subscriptions sim-swap-subscriptions")
	caller.Subscribe("device", line, deviceSink.URL, "")
	s.App.Ingest(newPhone(3))
	require.Equal(t, []string{"NETWORK_TERMINATED", "swapped"}, story(deviceSink.Await(2)))
}

func TestNothingThatASinkSaysReachesTheLogOrTheOperator(t *testing.T) {
	t.Parallel()
	s := rig.Start(t, "--log-level", "debug")
	replies := []string{
		line + "\r\n\r\n",
		"HTTP/1.1 " + line + " OK\r\n\r\n",
		"HTTP/1.1 200 OK\r\n" + line + "\r\n\r\n",
		"HTTP/1.1 200 OK\r\nContent-Length: " + line + "x\r\n\r\n",
		"HTTP/1.1 200 OK\r\nTransfer-Encoding: " + line + "\r\n\r\n",
		"HTTP/1.1 500 Oops\r\nContent-Length: 0\r\n\r\n" + line, // It follows the response, on a connection that is idle.
	}
	var sinks []*rig.Sink
	for _, reply := range replies {
		sink := rig.NewSink(t)
		sink.Answer(func(w http.ResponseWriter, _ rig.Request) int {
			if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
				_, _ = fmt.Fprint(conn, reply)
				_ = conn.Close()
			}
			return 0
		})
		s.App.Subscribe("device", line, sink.URL, "")
		sinks = append(sinks, sink)
	}
	s.App.Ingest(newPhone(1))
	for _, sink := range sinks {
		sink.AwaitRequests(6)
	}
	s.AwaitOutput("not valid HTTP")
	require.NotContains(t, s.Output()+s.CLI("deliveries", "--json"), line[1:])
}
