// Command receiver is a sink for swapd's events: it checks each one's signature, and prints it once.
//
//	WEBHOOK_SECRET=whsec_… go run ./docs/receiver :8443 cert.pem key.pem
//
// Without a certificate and key it serves plain HTTP, which is only for trying swapd on one machine.
package main

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"sync"
	"time"

	cloudevents "github.com/cloudevents/sdk-go/v2"
	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
)

func main() {
	webhook, err := standardwebhooks.NewWebhook(os.Getenv("WEBHOOK_SECRET"))
	if err != nil || len(os.Args) != 2 && len(os.Args) != 4 {
		log.Fatal("usage: WEBHOOK_SECRET=whsec_… receiver ADDRESS [CERT KEY]")
	}
	var seen sync.Map // An event can come twice. A real receiver keeps the ids in its database.

	receive := func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 64<<10))
		if err != nil || webhook.Verify(body, r.Header) != nil {
			http.Error(w, "bad signature", http.StatusUnauthorized)
			return
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		event, err := cloudevents.NewEventFromHTTPRequest(r)
		if err != nil || event.Validate() != nil {
			http.Error(w, "not a CloudEvent", http.StatusBadRequest)
			return
		}
		if _, again := seen.LoadOrStore(event.ID(), true); !again {
			fmt.Printf("%q %q\n", event.Type(), event.Data())
		}
		w.WriteHeader(http.StatusNoContent) // Answer only once the event is safe with you.
	}
	server := &http.Server{Addr: os.Args[1], Handler: http.HandlerFunc(receive), ReadTimeout: 10 * time.Second}
	if len(os.Args) == 2 {
		log.Fatal(server.ListenAndServe())
	}
	log.Fatal(server.ListenAndServeTLS(os.Args[2], os.Args[3]))
}
