package rig

import (
	"net"
	"os/exec"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// keepForking starts one short process after another until the test ends, as parallel tests do.
func keepForking(t *testing.T) {
	var forkers sync.WaitGroup
	for range 4 {
		forkers.Go(func() {
			for t.Context().Err() == nil {
				_ = exec.Command("true").Run() // Only the fork matters.
			}
		})
	}
	t.Cleanup(forkers.Wait)
}

func TestAFreeAddressCanBeUsedWhileProcessesAreStarted(t *testing.T) {
	keepForking(t)
	for range 100 {
		listener, err := net.Listen("tcp", FreeAddress())
		require.NoError(t, err)
		require.NoError(t, listener.Close())
	}
}

func TestAnAddressCanBeUsedAgainWhileProcessesAreStarted(t *testing.T) {
	keepForking(t)
	address := FreeAddress()
	for range 100 {
		listener, err := listenAgain(address)
		require.NoError(t, err)
		require.NoError(t, listener.Close())
	}
}
