package delivery

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestALaneThatFindsItsHostFullHoldsNoSlotOfItsClient(t *testing.T) {
	p := passage{client: make(chan struct{}, 2), host: make(chan struct{}, 1)}
	require.True(t, p.tryEnter())
	require.False(t, p.tryEnter())
	ended, end := context.WithCancel(t.Context())
	end()
	for range 20 { // A select chooses at random between the gate and the context.
		require.False(t, p.enter(ended))
	}
	p.leave()
	require.Empty(t, p.client)
	require.Empty(t, p.host)
}
