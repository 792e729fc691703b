package consent

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/auth"
	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/seal"
	"swapd/internal/storage/store"
	"swapd/internal/storage/store/storetest"
)

// The fake clock stands still, so everything here happens in one millisecond.
func TestATokenIsOrderedAgainstARevocationInTheSameMillisecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const line, purpose = ident.Number(447700900123), "dpv:Fraud"
		log := cmdlog.New(storetest.Open(t, t.TempDir()))
		clients, err := auth.OpenRegistry(log, seal.NewRing(seal.Random()))
		require.NoError(t, err)
		clients.Scopes = []string{"sim-swap:check"}
		ledger := New(log, Config{Clients: clients, Keys: seal.NewRing(seal.Random()), EndSubscriptions: func(*store.Tx, string, ident.Number, ident.Millis) {}})
		issuer := auth.NewIssuer(clients)
		issuer.Consent = ledger.Check
		gate := auth.NewGate(issuer, clients, ledger.Check, 0)

		before, err := issuer.Mint("bank", purpose, line, time.Hour)
		require.NoError(t, err)
		for _, status := range []string{denied, granted} {
			require.NoError(t, ledger.Set([]Record{{Line: line, Client: "bank", Purpose: purpose, Status: status}}))
		}
		after, err := issuer.Mint("bank", purpose, line, time.Hour)
		require.NoError(t, err)

		_, err = gate.Verify(t.Context(), before)
		require.ErrorIs(t, err, auth.ErrToken)
		_, err = gate.Verify(t.Context(), after)
		require.NoError(t, err)
	})
}
