package auth

import (
	"crypto/ecdsa"
	"crypto/elliptic"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"swapd/internal/storage/seal"
)

// issuerKeys is what the issuer derives from one data key.
type issuerKeys struct {
	// sealing seals what clients carry and must not read.
	sealing seal.Key
	signing jose.JSONWebKey
}

// currentKeys returns the keys of the current data key. Nothing that a client presents is checked against an earlier one.
func (i *Issuer) currentKeys() *issuerKeys {
	current := i.ring.Current()
	if cached := i.keys.Load(); cached != nil && cached.sealing == current {
		return cached
	}
	keys := &issuerKeys{sealing: current}
	// One seed in four billion is too large for the curve.
	for seed := current.Derive("signing"); keys.signing.Key == nil; seed = seed.Derive("again") {
		if private, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), seed[:]); err == nil {
			id := seed.Fingerprint()
			keys.signing = jose.JSONWebKey{Key: private, KeyID: b64.EncodeToString(id[:]), Algorithm: string(jose.ES256), Use: "sig"}
		}
	}
	i.keys.Store(keys)
	return keys
}

func sign[C accessClaims | jwt.Claims](key jose.JSONWebKey, tokenType jose.ContentType, claims C) (string, error) {
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, (&jose.SignerOptions{}).WithType(tokenType))
	if err != nil {
		return "", err
	}
	return jwt.Signed(signer).Claims(claims).Serialize()
}
