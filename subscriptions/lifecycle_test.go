package subscriptions

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
	"swapd/internal/storage/store"
	"swapd/internal/worker/workertest"
)

func TestDeletingQueuesTheSwapsThatAreDueFirst(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		sub := f.subscribe(terms(line))
		f.swap(line) // The worker is not running, so the event is still due.
		require.NoError(t, f.Delete(sub))
		require.Equal(t, []string{swapped, ended}, f.events())
		_, err := f.Get(t.Context(), Viewer{Client: sub.Client}, sub.ID.String())
		require.ErrorIs(t, err, ErrNotFound)
	})
}

func TestASubscriptionEndsAtItsMaxEventsAndIsForgottenLater(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		limited := terms(line)
		limited.MaxEvents = 2
		sub := f.subscribe(limited)
		for range 3 {
			f.swap(line)
		}
		f.run()
		require.Equal(t, []string{swapped, swapped, ended}, f.events())

		workertest.Advance(keepEnded - time.Second)
		got, err := f.Get(t.Context(), Viewer{Client: sub.Client}, sub.ID.String())
		require.NoError(t, err)
		require.False(t, got.Active())
		workertest.Advance(time.Second)
		_, err = f.Get(t.Context(), Viewer{Client: sub.Client}, sub.ID.String())
		require.ErrorIs(t, err, ErrNotFound)
	})
}

func TestAnExpiryWaitsForTheFeed(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.feedStuckAt.Store(new(time.Now()))
		f.run()
		expiring := terms(line)
		expiring.Expires = ident.Now().Add(time.Minute)
		f.subscribe(expiring)
		workertest.Advance(2 * time.Minute)
		require.Empty(t, f.events())

		f.swapAt(expiring.Expires, line)
		f.swapAt(expiring.Expires+1, line)
		f.feedStuckAt.Store(nil)
		workertest.Advance(timerPollInterval)
		require.Equal(t, []string{swapped, ended}, f.events())
	})
}

func TestASubscriptionEndsWhileItsSinkStillTakesTheToken(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.feedStuckAt.Store(new(time.Now()))
		f.run()
		withToken := terms(line)
		withToken.TokenExpires = ident.Now().Add(time.Hour)
		f.subscribe(withToken)
		workertest.Advance(59*time.Minute - time.Millisecond)
		require.Empty(t, f.events())
		workertest.Advance(time.Millisecond)
		require.Equal(t, []string{ended}, f.events())
	})
}

func TestDuplicatesAndQuotasAreRefused(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.config.ClientQuota = 3
		create := func(number ident.Number, maxEvents int64) error {
			asked := terms(number)
			asked.MaxEvents = maxEvents
			_, err := f.Create(asked)
			return err
		}
		require.NoError(t, create(line, 1))
		require.ErrorIs(t, create(line, 1), ErrDuplicate)
		require.NoError(t, create(line, 2))
		require.ErrorIs(t, create(line, 3), ErrLineQuota)
		require.NoError(t, create(line+1, 1))
		require.ErrorIs(t, create(line+2, 1), ErrClientQuota)
	})
}

func TestARemovedClientGetsItsEndingAndNoMoreSwaps(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		sub := f.subscribe(terms(line))
		require.NoError(t, f.log.DB().Update(func(tx *store.Tx) error {
			f.EndClient(tx, sub.Client, ident.Now())
			return nil
		}))
		f.swap(line)
		f.run()
		require.Equal(t, []string{ended}, f.events())
	})
}
