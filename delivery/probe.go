package delivery

import (
	"context"
	"errors"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"

	"swapd/internal/ident"
)

// TestEventType is the type of the event that tests an endpoint.
const TestEventType = "swapd.webhooks.v1.test"

// ErrTestUnderWay is returned while an earlier test of the endpoint has not ended.
var ErrTestUnderWay = errors.New("a test of this endpoint is still under way")

// TestResult is what happened to a test event.
type TestResult struct {
	EventID   string `json:"eventId"`
	Delivered bool   `json:"delivered"`
	Attempt
	Millis int64 `json:"durationMillis"`
}

// TestEndpoint sends a signed event to an endpoint once, as a real one would be sent. It is not stored.
func (o *Outbox) TestEndpoint(ctx context.Context, client, id, source string) (TestResult, error) {
	endpoint := o.endpoints.withID(client, id)
	if endpoint == nil || endpoint.Deleted {
		return TestResult{}, ErrNoEndpoint
	}
	if !endpoint.testing.TryLock() {
		return TestResult{}, ErrTestUnderWay
	}
	defer endpoint.testing.Unlock()
	data, err := json.Marshal(struct {
		EndpointID string `json:"endpointId"`
	}{id})
	if err != nil {
		return TestResult{}, err
	}
	start := time.Now()
	m := Message{ID: uuid.NewString(), Client: client, Sink: endpoint.Reference(), Type: TestEventType}.AsCloudEvent(source, ident.At(start), data)
	status, _, err := o.post(ctx, &entry{Message: m})
	return TestResult{
		EventID: m.ID, Delivered: status/100 == 2, Millis: time.Since(start).Milliseconds(),
		Attempt: Attempt{At: ident.At(start), Status: status, Error: describe(err)},
	}, nil
}
