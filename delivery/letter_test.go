package delivery

import (
	"testing"

	"swapd/internal/storage/store/storetest"
)

func TestEveryFieldOfALetterIsStored(t *testing.T) { storetest.RequireKeepsEveryField(t, pending) }
