package auth

import (
	"testing"

	"github.com/stretchr/testify/require"
)

// The tokens here have the claims that each issuer gives, with made-up values. Keycloak's are those of its version 26.4.
const (
	keycloakClient = `"azp":"bank","typ":"Bearer","sub":"6f1c","acr":"1","clientHost":"10.0.0.1","clientAddress":"10.0.0.1",` +
		`"preferred_username":"service-account-bank","client_id":"bank","scope":"openid profile sim-swap"`
	keycloakUser = `"azp":"bank","typ":"Bearer","sub":"91ab","sid":"77e0","acr":"1","preferred_username":"ann","scope":"openid profile sim-swap"`
	oktaClient   = `"ver":1,"jti":"AT.x","cid":"bank","sub":"bank","scp":["sim-swap"]`
	oktaUser     = `"ver":1,"jti":"AT.x","cid":"bank","uid":"00u1","sub":"ann@example.com","auth_time":1,"scp":["openid","sim-swap"]`
	entraClient  = `"ver":"2.0","azp":"bank","azpacr":"1","tid":"t","oid":"5d2e","sub":"5d2e","roles":["sim-swap"]`
	entraUser    = `"ver":"2.0","azp":"bank","azpacr":"1","tid":"t","oid":"5d2e","sub":"pairwise","scp":"sim-swap"`
	plain        = `"client_id":"bank","scope":"openid sim-swap"`

	withPhone = `,"phone_number":"+447700900123"`
)

func TestATokenIsTwoLeggedOnlyOnEvidence(t *testing.T) {
	const twoLegged, threeLegged, noEvidence = "two-legged", "three-legged", "nothing shows that it is a client's own"
	for name, c := range map[string]struct {
		config               ExternalConfig
		header, claims, want string
	}{
		"Keycloak, a client":                 {claims: keycloakClient, want: twoLegged},
		"Keycloak, a client without host":    {claims: `"azp":"bank","sub":"6f1c","preferred_username":"service-account-bank","scope":"sim-swap"`, want: twoLegged},
		"Keycloak, a user":                   {claims: keycloakUser, want: noEvidence},
		"Keycloak, a user without sub":       {claims: `"azp":"bank","typ":"Bearer","sid":"77e0","scope":"sim-swap"`, want: noEvidence},
		"Keycloak, a user named as a client": {claims: `"azp":"bank","sub":"91ab","sid":"77e0","preferred_username":"service-account-bank"`, want: noEvidence},
		"Keycloak, a subscriber":             {claims: keycloakUser + withPhone, want: threeLegged},
		"Okta, a client":                     {claims: oktaClient, want: twoLegged},
		"Okta, a user":                       {claims: oktaUser, want: noEvidence},
		"Okta, a user named as the client":   {claims: `"cid":"bank","uid":"00u1","sub":"bank","scp":["sim-swap"]`, want: noEvidence},
		"Entra ID, a client":                 {claims: entraClient, want: twoLegged},
		"Entra ID v1, a client":              {claims: `"appid":"bank","tid":"t","idtyp":"app","sub":"5d2e","roles":["sim-swap"]`, want: twoLegged},
		"Entra ID, a user":                   {claims: entraUser, want: noEvidence},
		"Entra ID, a subscriber":             {claims: entraUser + withPhone, want: threeLegged},
		"Auth0, a client":                    {claims: plain + `,"sub":"bank@clients","gty":"client-credentials"`, want: twoLegged},
		"Auth0, a user":                      {claims: plain + `,"sub":"auth0|1","gty":"password"`, want: noEvidence},
		"RFC 9068, a client":                 {header: "at+jwt", claims: plain + `,"sub":"bank"`, want: twoLegged},
		"no subject at all":                  {claims: plain, want: twoLegged},
		"a pairwise sub":                     {claims: plain + `,"sub":"Zk3q9mV0"`, want: noEvidence},
		"a null number":                      {claims: plain + `,"sub":"Zk3q9mV0","phone_number":null`, want: noEvidence},
		"the number in sub":                  {claims: plain + `,"sub":"tel:+447700900123"`, want: "--phone-claim sub"},
		"a mistyped flag":                    {config: ExternalConfig{PhoneClaim: "phone"}, claims: plain + withPhone, want: noEvidence},
		"sub as the claim":                   {config: ExternalConfig{PhoneClaim: "sub"}, claims: plain + `,"sub":"tel:+447700900123"`, want: threeLegged},
		"sub as the claim, and a client":     {config: ExternalConfig{PhoneClaim: "sub"}, claims: plain + `,"sub":"bank"`, want: twoLegged},
		"sub as the claim, and no number":    {config: ExternalConfig{PhoneClaim: "sub"}, claims: plain + `,"sub":"Zk3q9mV0"`, want: "not an international"},
		"a marked client":                    {config: ExternalConfig{TwoLeggedClaim: "ext.kind=m2m"}, claims: plain + `,"sub":"7","ext":{"kind":"m2m"}`, want: twoLegged},
		"marked as something else":           {config: ExternalConfig{TwoLeggedClaim: "kind=m2m"}, claims: plain + `,"sub":"bank","kind":"user"`, want: noEvidence},
		"marked by a bare claim":             {config: ExternalConfig{TwoLeggedClaim: "m2m"}, claims: plain + `,"sub":"7","m2m":true`, want: twoLegged},
		"marked as false":                    {config: ExternalConfig{TwoLeggedClaim: "m2m"}, claims: plain + `,"m2m":false`, want: noEvidence},

		"bound by DPoP":           {claims: keycloakClient + `,"cnf":{"jkt":"x"}`, want: "cnf"},
		"bound to a certificate":  {claims: plain + withPhone + `,"cnf":{"x5t#S256":"x"}`, want: "cnf"},
		"Keycloak's refresh":      {claims: plain + withPhone + `,"typ":"Refresh"`, want: "refresh token"},
		"Keycloak's offline":      {claims: plain + `,"typ":"Offline"`, want: "refresh token"},
		"an introspected one":     {claims: plain + `,"token_type":"refresh_token"`, want: "refresh token"},
		"a refresh by header":     {header: "application/rt+JWT", claims: plain, want: "refresh token"},
		"Keycloak's ID token":     {claims: plain + withPhone + `,"typ":"ID"`, want: "ID token"},
		"Okta's ID token":         {claims: plain + withPhone + `,"jti":"ID.x"`, want: "ID token"},
		"Cognito's ID token":      {claims: plain + withPhone + `,"token_use":"id"`, want: "ID token"},
		"one with at_hash":        {claims: plain + withPhone + `,"at_hash":"x"`, want: "ID token"},
		"one with a nonce":        {claims: plain + withPhone + `,"nonce":"x"`, want: "ID token"},
		"an access token's nonce": {claims: keycloakUser + withPhone + `,"nonce":"x"`, want: threeLegged},
	} {
		t.Run(name, func(t *testing.T) {
			config := c.config
			config.URL, config.Audience, config.ClientClaim = "https://id.example.com", "swapd", "client_id"
			if config.PhoneClaim == "" {
				config.PhoneClaim = "phone_number"
			}
			issuer, err := NewExternalIssuer(config)
			require.NoError(t, err)
			g, err := issuer.grant([]byte(`{"iss":"https://id.example.com","aud":"swapd","exp":9e9,`+c.claims+`}`), outsideClaims{headerType: c.header})
			if c.want != twoLegged && c.want != threeLegged {
				require.ErrorIs(t, err, ErrToken)
				require.ErrorContains(t, err, c.want)
				return
			}
			require.NoError(t, err)
			require.Equal(t, c.want == threeLegged, g.Line != 0)
			require.Equal(t, "bank", g.Client)
			require.True(t, g.Allows("sim-swap:check"))
		})
	}
}
