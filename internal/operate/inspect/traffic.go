package inspect

import (
	"net/http"
	"strings"
	"sync"

	"swapd/delivery"
)

// NoClient is the name under which requests without a valid token are counted. No registered client can have it.
const NoClient = "(no valid token)"

// maxCountedClients bounds the clients whose requests are counted apart.
const maxCountedClients = 200

// Requests counts answers by their class of status.
type Requests struct {
	// Rejected are those with a 4xx, and Failed those with a 5xx.
	Answered, Rejected, Failed uint64
}

// Traffic counts each client's requests since the start. The zero value is ready for use.
type Traffic struct {
	mu       sync.Mutex
	byClient map[string]*Requests
}

// Count adds a request. The client is empty if the request had no valid token.
func (t *Traffic) Count(client string, status int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch requests := t.of(client); {
	case status >= http.StatusInternalServerError:
		requests.Failed++
	case status >= http.StatusBadRequest:
		requests.Rejected++
	default:
		requests.Answered++
	}
}

func (t *Traffic) of(client string) *Requests {
	switch {
	case t.byClient == nil:
		t.byClient = map[string]*Requests{}
	case t.byClient[client] == nil && len(t.byClient) >= maxCountedClients && client != "":
		client = delivery.OtherClients
	}
	if t.byClient[client] == nil {
		t.byClient[strings.Clone(client)] = &Requests{}
	}
	return t.byClient[client]
}

// ByClient returns the counts so far.
func (t *Traffic) ByClient() map[string]Requests {
	t.mu.Lock()
	defer t.mu.Unlock()
	all := make(map[string]Requests, len(t.byClient))
	for client, requests := range t.byClient {
		if client == "" {
			client = NoClient
		}
		all[client] = *requests
	}
	return all
}
