package delivery

import (
	"testing"

	"swapd/internal/store/storetest"
)

func TestEveryFieldOfALetterIsStored(t *testing.T) { storetest.RequireKeepsEveryField(t, pending) }
