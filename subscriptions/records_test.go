package subscriptions

import (
	"testing"

	"swapd/internal/storage/store/storetest"
)

func TestEveryFieldOfASubscriptionIsStored(t *testing.T) {
	storetest.RequireKeepsEveryField(t, records)
}
