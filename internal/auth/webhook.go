package auth

import (
	"encoding/base64"
	"strconv"
	"strings"

	"swapd/internal/ident"
)

// WebhookKeys returns the keys that sign a client's events, the current one first.
func (r *Registry) WebhookKeys(name string) [][]byte {
	c := r.get(name)
	if c.WebhookOverlapEnd > ident.Now() {
		return [][]byte{r.webhookKey(name, c.WebhookVersion), r.webhookKey(name, c.WebhookVersion-1)}
	}
	return [][]byte{r.webhookKey(name, c.WebhookVersion)}
}

// cachedWebhookKeys bounds the keys that are kept, so that they are not derived again for every event.
const cachedWebhookKeys = 10_000

type webhookKeyID struct {
	client  string
	version int
}

func (r *Registry) webhookKey(name string, version int) []byte {
	key, ok := r.webhookKeys.Get(webhookKeyID{name, version})
	if !ok {
		key = r.key.Derive("webhook " + strconv.Itoa(version) + " " + name)
		r.webhookKeys.Add(webhookKeyID{strings.Clone(name), version}, key)
	}
	return key[:]
}

// WebhookSecret returns the current key as Standard Webhooks writes it.
func (r *Registry) WebhookSecret(name string) string {
	return "whsec_" + base64.StdEncoding.EncodeToString(r.WebhookKeys(name)[0])
}
