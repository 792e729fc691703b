package delivery

import (
	"testing"

	"swapd/internal/storage/store/storetest"
)

func TestEveryFieldOfAnEntryIsStored(t *testing.T) { storetest.RequireKeepsEveryField(t, pending) }
