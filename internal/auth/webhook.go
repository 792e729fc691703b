package auth

import (
	"encoding/base64"
	"strconv"

	"swapd/internal/ident"
)

// WebhookKeys returns the keys that sign a client's events, the current one first.
func (r *Registry) WebhookKeys(name string) [][]byte {
	c := r.get(name)
	if c.WebhookBoth > ident.Now() {
		return [][]byte{r.webhookKey(name, c.Webhook), r.webhookKey(name, c.Webhook-1)}
	}
	return [][]byte{r.webhookKey(name, c.Webhook)}
}

func (r *Registry) webhookKey(name string, version int) []byte {
	key := r.key.Derive("webhook " + strconv.Itoa(version) + " " + name)
	return key[:]
}

// WebhookSecret returns the current key as Standard Webhooks writes it.
func (r *Registry) WebhookSecret(name string) string {
	return "whsec_" + base64.StdEncoding.EncodeToString(r.WebhookKeys(name)[0])
}
