package main

import (
	"cmp"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"

	"swapd/internal/auth"
	"swapd/internal/ident"
	"swapd/internal/operate/admin"
)

type clientCommand struct {
	Add    clientAdd    `cmd:"" help:"Register a client, and print its secrets."`
	Update clientUpdate `cmd:"" help:"Replace the settings that are given. Withdrawing a scope ends the subscriptions that needed it."`
	List   clientList   `cmd:"" help:"List the clients."`
	Rotate clientRotate `cmd:"" help:"Give a client a new secret. With --revoke, void its tokens too."`
	Remove clientRemove `cmd:"" help:"Stop a client's tokens at once, and end its subscriptions."`
}

type clientSettings struct {
	Name              string   `arg:"" help:"The client's id."`
	Scope             []string `help:"A scope, or an API's name for all of its scopes; repeats. By default all but those that end in :write."`
	PublicKey         string   `placeholder:"FILE" help:"Its public keys, as PEM or a JWK set, for private_key_jwt and the JWT bearer grant."`
	Grant             []string `placeholder:"ciba|jwt-bearer" help:"A way in which it may get three-legged tokens."`
	Purpose           []string `placeholder:"dpv:NAME[=consent]" help:"A purpose that it may name. With =consent the subscriber must agree first, and otherwise may object."`
	CallbackURL       []string `sep:"none" placeholder:"URL" help:"Where the consent page may send a subscriber afterwards."`
	RateLimit         *float64 `placeholder:"N" env:"SWAPD_CLIENT_RATE_LIMIT" help:"Requests a second, in place of the server's limit. 0 is none."`
	ClientCredentials *bool    `negatable:"" help:"Whether it may have two-legged tokens, as it may by default."`
	AuthMethod        string   `placeholder:"private_key_jwt|any" help:"How it must log in. With private_key_jwt it has no secret."`
	Target            target   `embed:""`
}

// list lets one flag hold several values, and an empty one clear the setting.
func list(flags []string) []string {
	if flags == nil {
		return nil
	}
	return append([]string{}, strings.Fields(strings.Join(flags, " "))...)
}

func (c *clientSettings) settings() (s auth.Settings, err error) {
	s = auth.Settings{
		Name: c.Name, Scopes: list(c.Scope), Grants: list(c.Grant), Callbacks: list(c.CallbackURL), RateLimit: c.RateLimit,
		ClientCredentials: c.ClientCredentials, AuthMethod: c.AuthMethod,
	}
	if c.Purpose != nil {
		s.Purposes = map[string]auth.Basis{}
	}
	for _, spec := range list(c.Purpose) {
		purpose, basis, _ := strings.Cut(spec, "=")
		s.Purposes[purpose] = cmp.Or(auth.Basis(basis), auth.MayObject)
	}
	if c.PublicKey != "" {
		if s.Keys, err = readKeys(c.PublicKey); err != nil {
			return s, fmt.Errorf("--public-key: %w", err)
		}
	}
	return s, nil
}

// readKeys returns a file of public keys as a JWK set.
func readKeys(path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var set jose.JSONWebKeySet
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		key, err := x509.ParsePKIXPublicKey(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("it holds a %s, where a PUBLIC KEY is needed", block.Type)
		}
		set.Keys = append(set.Keys, jose.JSONWebKey{Key: key})
	}
	if set.Keys == nil && json.Unmarshal(data, &set) != nil {
		return nil, errors.New("it is neither PEM nor a JWK set")
	}
	return json.Marshal(set)
}

type clientAdd struct {
	Flags clientSettings `embed:""`
}

func (clientAdd) Help() string {
	return `Examples:

	swapd client add bank --scope device-swap --scope sim-swap:check
	swapd client add probes --scope attach:write
	swapd client add app --grant ciba --purpose dpv:FraudPreventionAndDetection=consent --no-client-credentials`
}

func (c *clientAdd) Run(s *session) error {
	settings, err := c.Flags.settings()
	if err != nil {
		return err
	}
	return show(s, c.Flags.Target, format{JSON: true}, admin.AddClient, settings, nil)
}

type clientUpdate struct {
	Flags clientSettings `embed:""`
}

func (clientUpdate) Help() string { return "Example:\n\n\tswapd client update bank --rate-limit 500" }

func (c *clientUpdate) Run(s *session) error {
	settings, err := c.Flags.settings()
	if err != nil {
		return err
	}
	return show(s, c.Flags.Target, format{JSON: true}, admin.UpdateClient, settings, nil)
}

type clientList struct {
	Target target `embed:""`
	Format format `embed:""`
}

func (clientList) Help() string { return "Example:\n\n\tswapd client list --json" }

func (c *clientList) Run(s *session) error {
	return show(s, c.Target, c.Format, admin.ListClients, admin.None{}, func(clients []auth.Settings) error {
		t := table{{"CLIENT", "RATE LIMIT", "GRANTS", "PURPOSES", "SCOPES"}}
		for _, client := range clients {
			limit := "-"
			if client.RateLimit != nil {
				limit = fmt.Sprint(*client.RateLimit)
			}
			joined := func(values []string) string { return cmp.Or(strings.Join(values, " "), "-") }
			t.add(client.Name, limit, joined(client.Grants), joined(slices.Sorted(maps.Keys(client.Purposes))), joined(client.Scopes))
		}
		return t.print(s, "There are no clients. Add one with swapd client add NAME.")
	})
}

type clientRotate struct {
	Name    string `arg:"" help:"The client's id."`
	Webhook bool   `help:"Change its webhook secret too. For a day, events are signed with both."`
	Revoke  bool   `help:"Void all of its tokens at once, as after a leak. Its subscriptions stay."`
	Target  target `embed:""`
}

func (clientRotate) Help() string { return "Example:\n\n\tswapd client rotate bank --revoke --webhook" }

func (c *clientRotate) Run(s *session) error {
	request := admin.ForClient{Name: c.Name, Rotation: auth.Rotation{Webhook: c.Webhook, Revoke: c.Revoke}}
	err := show(s, c.Target, format{JSON: true}, admin.RotateClient, request, nil)
	if err == nil && !c.Revoke {
		s.printStderr("Its tokens stay valid, and can read its webhook secret. After a leak, add --revoke.")
	}
	return err
}

type clientRemove struct {
	Name   string `arg:"" help:"The client's id."`
	Target target `embed:""`
}

func (clientRemove) Help() string { return "Example:\n\n\tswapd client remove bank" }

func (c *clientRemove) Run(s *session) error {
	return show(s, c.Target, format{}, admin.RemoveClient, admin.ForClient{Name: c.Name}, func(admin.None) error {
		return s.println("Removed " + c.Name + ".")
	})
}

type tokenCommand struct {
	Client string        `required:"" placeholder:"NAME" help:"Whose token it is. The client need not be registered."`
	Scope  []string      `help:"A scope, or a purpose such as dpv:FraudPreventionAndDetection; repeats. All scopes by default."`
	Phone  ident.Number  `placeholder:"NUMBER" help:"Make it three-legged, for this line."`
	TTL    time.Duration `default:"1h" help:"How long it lives."`
	Target target        `embed:""`
}

func (tokenCommand) Help() string {
	return `Examples:

	TOKEN=$(swapd token --client me)
	swapd token --client bank --scope sim-swap:check --phone +447700900123 --ttl 5m`
}

func (c *tokenCommand) Run(s *session) error {
	request := admin.TokenRequest{Client: c.Client, Scope: strings.Join(c.Scope, " "), Line: c.Phone, Millis: c.TTL.Milliseconds()}
	return show(s, c.Target, format{}, admin.MintToken, request, s.println)
}
