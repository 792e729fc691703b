package api

import (
	"context"
	"errors"
	"slices"
	"strings"

	"swapd/detector"
	"swapd/internal/auth"
	"swapd/internal/camara"
	"swapd/subscriptions"
)

// The extensions have no scopes of their own. They take those of CAMARA's subscriptions.
var (
	createScopes = []string{subscriptions.CreateScope(detector.SIM), subscriptions.CreateScope(detector.Device)}
	viewScopes   = slices.Concat([]string{readScope(detector.SIM), readScope(detector.Device)}, createScopes)
	// eventScopes are those with which a client can have something sent to it.
	eventScopes = slices.Concat(createScopes, []string{"sponsored-data:manage"})
)

func readScope(kind detector.Kind) string   { return subscriptions.API(kind) + ":read" }
func deleteScope(kind detector.Kind) string { return subscriptions.API(kind) + ":delete" }

// mayView reports whether a token may see what is about one kind of swap.
func mayView(g *auth.Grant, kind detector.Kind) bool {
	return g.Allows(readScope(kind)) || g.Allows(subscriptions.CreateScope(kind))
}

// requireAnyScope lets a two-legged token pass that has one of the scopes.
func requireAnyScope(c *camara.Call, scopes []string) error {
	if err := c.TwoLegged(); err != nil {
		return err
	}
	if !slices.ContainsFunc(scopes, c.Grant.Allows) {
		return camara.Denied("the access token needs one of the scopes " + strings.Join(scopes, ", "))
	}
	return nil
}

// requireForKinds lets a token pass that has a scope for each of the kinds.
func requireForKinds(c *camara.Call, kinds []detector.Kind, scope func(detector.Kind) string) error {
	for _, kind := range kinds {
		if err := c.Grant.Require(scope(kind)); err != nil {
			return camara.Denied(err.Error())
		}
	}
	return nil
}

// stillValid checks a request's token again, with the scopes that it needed, once the request has taken effect. A removal,
// revocation or withdrawal while it was under way would have missed what it made.
func (config *Config) stillValid(c *camara.Call, scopes ...string) error {
	token, _ := cutBearer(c.Request().Header.Get("Authorization"))
	grant, err := config.Gate.Verify(context.WithoutCancel(c.Request().Context()), token)
	if errors.Is(err, auth.ErrToken) {
		return err
	}
	for _, scope := range scopes {
		if err == nil && !grant.Allows(scope) {
			return camara.Denied(grant.Require(scope).Error())
		}
	}
	return nil
}
