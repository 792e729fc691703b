package subscriptions

import (
	"testing"

	"swapd/internal/store/storetest"
)

func TestEveryFieldOfASubscriptionIsStored(t *testing.T) {
	storetest.RequireKeepsEveryField(t, records)
}
