package delivery

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/internal/storage/store"
	"swapd/internal/worker/workertest"
)

func TestAMessageThatItsReviewWithholdsIsADeadLetter(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		f.BeforeAttempt(func(_ *store.Tx, m *Message) error {
			if m.ID == "a.1" {
				return ErrWithheld
			}
			return nil
		})
		f.enqueue("/", "a.1", "a.2")
		require.Equal(t, []string{"a.2"}, f.takeIDs())
		f.requireCounts(0, 1)
	})
}

func TestAMessageWaitsWhileItsReviewCannotReadTheFile(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture) {
		var damaged atomic.Bool
		damaged.Store(true)
		f.BeforeAttempt(func(tx *store.Tx, _ *Message) error {
			if damaged.Load() {
				store.Table[bool](counters).Get(tx, queuedCount) // It is not JSON, which fails the transaction.
			}
			return nil
		})
		f.enqueue("/", "a.1")
		workertest.Advance(time.Minute)
		require.Empty(t, f.takeIDs())
		f.requireCounts(1, 0)

		damaged.Store(false)
		workertest.Advance(3 * time.Minute)
		require.Equal(t, []string{"a.1"}, f.takeIDs())
		f.requireCounts(0, 0)
	})
}
