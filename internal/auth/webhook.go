package auth

import (
	"encoding/base64"
	"slices"
	"strconv"
	"strings"

	"swapd/internal/ident"
	"swapd/internal/storage/keyring"
	"swapd/internal/storage/store"
)

// A webhook secret is derived from one of the data keys, the client's name and its WebhookVersion. It stays with its data
// key through a rotation, unless the operator rolls all secrets.
const webhookRolls = store.Table[webhookRoll]("webhook-rolls")

var latestRoll = []byte("latest")

// webhookRoll is the latest rotation of the data key that changed every client's webhook secret.
type webhookRoll struct {
	// DataKey is the oldest data key that secrets now derive from, and Previous what that was before.
	DataKey    int          `json:"dataKey"`
	Previous   int          `json:"previous"`
	OverlapEnd ident.Millis `json:"overlapEnd"`
}

// RollWebhooks changes all webhook secrets if the rotation asks for that, as a part of applying it.
func (r *Registry) RollWebhooks(tx *store.Tx, rotation keyring.Rotation) {
	if !rotation.RollWebhooks {
		return
	}
	before, _ := webhookRolls.Get(tx, latestRoll)
	roll := webhookRoll{DataKey: rotation.Index, Previous: before.DataKey, OverlapEnd: rotation.At.Add(webhookOverlap)}
	webhookRolls.Put(tx, latestRoll, roll)
	tx.OnCommit(func() { r.roll.Store(&roll) })
}

// WebhookKeys returns the keys that sign a client's events, the current one first.
func (r *Registry) WebhookKeys(name string) [][]byte {
	c, roll, now := r.get(name), r.roll.Load(), ident.Now()
	ids := []webhookKeyID{{name, max(c.WebhookDataKey, roll.DataKey), c.WebhookVersion}}
	if c.WebhookOverlapEnd > now {
		ids = append(ids, webhookKeyID{name, c.PreviousWebhookDataKey, c.WebhookVersion - 1})
	}
	if beforeRoll := (webhookKeyID{name, max(c.WebhookDataKey, roll.Previous), c.WebhookVersion}); roll.OverlapEnd > now && !slices.Contains(ids, beforeRoll) {
		ids = append(ids, beforeRoll)
	}
	keys := make([][]byte, len(ids))
	for i, id := range ids {
		keys[i] = r.webhookKey(id)
	}
	return keys
}

// cachedWebhookKeys bounds the keys that are kept, so that they are not derived again for every event.
const cachedWebhookKeys = 10_000

type webhookKeyID struct {
	client           string
	dataKey, version int
}

func (r *Registry) webhookKey(id webhookKeyID) []byte {
	key, ok := r.webhookKeys.Get(id)
	if !ok {
		id.client = strings.Clone(id.client)
		key = r.keys.All()[id.dataKey].Derive("webhook " + strconv.Itoa(id.version) + " " + id.client)
		r.webhookKeys.Add(id, key)
	}
	return key[:]
}

// WebhookSecret returns the current key as Standard Webhooks writes it.
func (r *Registry) WebhookSecret(name string) string {
	return "whsec_" + base64.StdEncoding.EncodeToString(r.WebhookKeys(name)[0])
}
