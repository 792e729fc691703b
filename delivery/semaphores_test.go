package delivery

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAQueueThatFindsItsHostFullHoldsNoSlotOfItsClient(t *testing.T) {
	p := limits{client: make(chan struct{}, 2), host: make(chan struct{}, 1)}
	require.True(t, p.tryAcquire())
	require.False(t, p.tryAcquire())
	ended, end := context.WithCancel(t.Context())
	end()
	for range 20 { // A select chooses at random between the semaphore and the context.
		require.False(t, p.acquire(ended))
	}
	p.release()
	require.Empty(t, p.client)
	require.Empty(t, p.host)
}
