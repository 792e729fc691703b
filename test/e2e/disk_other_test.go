//go:build !linux

package e2e

import (
	"testing"

	"swapd/test/rig"
)

func fillDisk(*testing.T, *rig.Server) bool { return false }
