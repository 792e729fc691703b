package auth

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"swapd/internal/ident"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/seal"
	"swapd/internal/storage/store"
)

// The ways in which a change to a client can be refused.
const (
	errClientExists = cmdlog.Refusal("a client of that name exists")
	errNoClient     = cmdlog.Refusal("there is no client of that name")
)

const (
	clients = store.Table[client]("clients")
	// webhookOverlap is how long events carry a signature by the previous secret too.
	webhookOverlap = 24 * time.Hour
)

// Registry holds the clients.
type Registry struct {
	log  *cmdlog.Log
	keys *seal.Ring
	// Scopes are all that exist. Set them before anything runs.
	Scopes     []string
	onRemove   []func(tx *store.Tx, client string, now ident.Millis)
	onWithdraw []func(tx *store.Tx, client string, scopes []string, now ident.Millis)

	add, update, rotate, remove cmdlog.Op[change]

	webhookKeys *lru.Cache[webhookKeyID, seal.Key]
	roll        atomic.Pointer[webhookRoll]

	mu     sync.RWMutex
	byName map[string]client // Every request looks here.
}

type change struct {
	Settings   Settings     `json:"settings"`
	SecretHash []byte       `json:"secretHash,omitzero"`
	Webhook    bool         `json:"webhook,omitzero"`
	At         ident.Millis `json:"at"`
	// DataKey is the index of the current data key, for a new webhook secret.
	DataKey int  `json:"dataKey,omitzero"`
	Revoke  bool `json:"revoke,omitzero"`
	// Withdrawn is the scopes and purposes that an update takes away.
	Withdrawn []string `json:"withdrawn,omitzero"`
}

// OpenRegistry loads the clients, and defines their commands on log.
func OpenRegistry(log *cmdlog.Log, keys *seal.Ring) (*Registry, error) {
	r := &Registry{log: log, keys: keys, byName: map[string]client{}}
	r.webhookKeys, _ = lru.New[webhookKeyID, seal.Key](cachedWebhookKeys) // Fails only on a size below 1.
	r.add = r.define("client.add/1", false, applyAdd)
	r.update = r.define("client.update/1", true, r.applyUpdate)
	r.rotate = r.define("client.rotate/1", true, applyRotate)
	r.remove = r.define("client.remove/1", true, r.applyRemove)
	return r, log.DB().View(func(tx *store.Tx) error {
		for _, c := range clients.Prefixed(tx, nil) {
			r.byName[c.Name] = c
		}
		roll, _ := webhookRolls.Get(tx, latestRoll)
		r.roll.Store(&roll)
		return nil
	})
}

func applyAdd(_ *store.Tx, c *client, ch change) {
	*c = client{
		Settings: ch.Settings, SecretHash: ch.SecretHash, Generation: c.Generation,
		WebhookVersion: c.WebhookVersion + min(1, c.Generation), WebhookDataKey: ch.DataKey,
	}
}

func (r *Registry) applyUpdate(tx *store.Tx, c *client, ch change) {
	c.Settings = ch.Settings
	c.Withdrawn = slices.DeleteFunc(append(c.Withdrawn, ch.Withdrawn...), c.has)
	for _, notify := range r.onWithdraw {
		notify(tx, c.Name, ch.Withdrawn, ch.At)
	}
}

func applyRotate(tx *store.Tx, c *client, ch change) {
	c.SecretHash = ch.SecretHash
	if ch.Revoke {
		c.Generation++
		c.RevokedAt = ch.At
	}
	if ch.Webhook {
		roll, _ := webhookRolls.Get(tx, latestRoll)
		c.PreviousWebhookDataKey = max(c.WebhookDataKey, roll.DataKey)
		c.WebhookDataKey = ch.DataKey
		c.WebhookVersion++
		c.WebhookOverlapEnd = ch.At.Add(webhookOverlap)
	}
}

func (r *Registry) applyRemove(tx *store.Tx, c *client, ch change) {
	*c = client{Settings: Settings{Name: c.Name}, Removed: true, Generation: c.Generation + 1, WebhookVersion: c.WebhookVersion}
	for _, notify := range r.onRemove {
		notify(tx, c.Name, ch.At)
	}
}

func (r *Registry) define(name string, mustExist bool, apply func(*store.Tx, *client, change)) cmdlog.Op[change] {
	return cmdlog.Define(r.log, name, func(tx *store.Tx, ch change) error {
		key := []byte(ch.Settings.Name)
		c, found := clients.Get(tx, key)
		switch exists := found && !c.Removed; {
		case exists && !mustExist:
			return errClientExists
		case !exists && mustExist:
			return errNoClient
		}
		apply(tx, &c, ch)
		clients.Put(tx, key, c)
		tx.OnCommit(func() {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.byName[c.Name] = c
		})
		return nil
	})
}

// OnRemove has notify called as a part of applying the removal of a client.
func (r *Registry) OnRemove(notify func(tx *store.Tx, client string, now ident.Millis)) {
	r.onRemove = append(r.onRemove, notify)
}

// OnWithdraw has notify called as a part of applying an update, with the scopes that the client loses by it.
func (r *Registry) OnWithdraw(notify func(tx *store.Tx, client string, scopes []string, now ident.Millis)) {
	r.onWithdraw = append(r.onWithdraw, notify)
}

// get returns the zero client for a name that was never registered.
func (r *Registry) get(name string) client {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.byName[name]
}

// Settings returns a client's settings. They are empty for one that is not registered.
func (r *Registry) Settings(name string) Settings { return r.get(name).Settings }

// HasLost reports whether the operator has withdrawn a scope or purpose from a client.
func (r *Registry) HasLost(name, scopeOrPurpose string) bool {
	return slices.Contains(r.get(name).Withdrawn, scopeOrPurpose)
}

// List returns the clients, by name.
func (r *Registry) List() (all []Settings) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, name := range slices.Sorted(maps.Keys(r.byName)) {
		if c := r.byName[name]; !c.Removed {
			all = append(all, c.Settings)
		}
	}
	return all
}

// Credentials are a client's secrets. Its secret is not stored, so it is shown once, and not at all if it is held to
// private_key_jwt.
type Credentials struct {
	ClientID      string `json:"client_id"`
	ClientSecret  string `json:"client_secret,omitzero"`
	WebhookSecret string `json:"webhook_secret"`
}

// Add registers a client. With no scopes it gets all but those that write the operator's data.
func (r *Registry) Add(settings Settings) (Credentials, error) {
	if len(settings.Scopes) == 0 {
		settings.Scopes = slices.DeleteFunc(slices.Clone(r.Scopes), func(s string) bool { return strings.HasSuffix(s, ":write") })
	}
	settings = settings.withoutDefaults()
	if err := settings.check(r.Scopes); err != nil {
		return Credentials{}, err
	}
	return r.withNewSecret(r.add, change{Settings: settings})
}

// Update replaces those of a client's settings that are not nil.
func (r *Registry) Update(changed Settings) (Settings, error) {
	before := r.Settings(changed.Name)
	s := before
	s.Name = changed.Name
	replaceIfSet(&s.Scopes, changed.Scopes)
	replaceIfSet(&s.Keys, changed.Keys)
	replaceIfSet(&s.Grants, changed.Grants)
	replaceIfSet(&s.Callbacks, changed.Callbacks)
	s.RateLimit = cmp.Or(changed.RateLimit, s.RateLimit)
	s.ClientCredentials = cmp.Or(changed.ClientCredentials, s.ClientCredentials)
	s.AuthMethod = cmp.Or(changed.AuthMethod, s.AuthMethod)
	if changed.Purposes != nil {
		s.Purposes = changed.Purposes
	}
	s = s.withoutDefaults()
	if err := s.check(r.Scopes); err != nil {
		return s, err
	}
	var withdrawn []string
	for _, name := range slices.Concat(r.Scopes, slices.Sorted(maps.Keys(before.Purposes))) {
		if before.has(name) && !s.has(name) {
			withdrawn = append(withdrawn, name)
		}
	}
	return s, r.update(change{Settings: s, At: ident.Now(), Withdrawn: withdrawn})
}

func replaceIfSet[S ~[]E, E any](setting *S, value S) {
	if value != nil {
		*setting = value
	}
}

// Rotation says what else changes with a client's secret.
type Rotation struct {
	// Webhook changes its webhook secret too.
	Webhook bool `json:"webhook,omitzero"`
	// Revoke voids its tokens. Its subscriptions stay.
	Revoke bool `json:"revoke,omitzero"`
}

// Rotate gives a client a new secret.
func (r *Registry) Rotate(name string, also Rotation) (Credentials, error) {
	return r.withNewSecret(r.rotate, change{Settings: Settings{Name: name}, Webhook: also.Webhook, Revoke: also.Revoke})
}

// Remove stops a client's tokens at once.
func (r *Registry) Remove(name string) error {
	return r.remove(change{Settings: Settings{Name: name}, At: ident.Now()})
}

func (r *Registry) withNewSecret(op cmdlog.Op[change], ch change) (Credentials, error) {
	secret := rand.Text() + rand.Text()
	ch.SecretHash, ch.At = hashSecret(secret), ident.Now()
	ch.DataKey = r.keys.Rotations()
	if err := op(ch); err != nil {
		return Credentials{}, err
	}
	if r.Settings(ch.Settings.Name).AuthMethod == PrivateKeyJWT {
		secret = ""
	}
	return Credentials{ch.Settings.Name, secret, r.WebhookSecret(ch.Settings.Name)}, nil
}

// hashSecret need not be slow: a secret is 260 random bits, not a password.
func hashSecret(secret string) []byte {
	sum := sha256.Sum256([]byte(secret))
	return sum[:]
}
