package delivery

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

const assertionLifetime = 2 * time.Minute

var errPrivateKey = errors.New("private_key_jwt must be true, for a key that swapd makes, or an unencrypted private key in PEM: RSA of 2048 to 8192 bits, P-256, P-384 or Ed25519")

// prepareKey makes a key if one is asked for. An endpoint keeps the key that it has, which its owner has registered.
func (c *Credential) prepareKey(before Credential) error {
	switch wanted := c.PrivateKeyJWT.Kind() == 't'; {
	case wanted && before.PrivateKeyJWT != nil:
		c.PrivateKeyJWT, c.KeyID = before.PrivateKeyJWT, cmp.Or(c.KeyID, before.KeyID)
	case wanted:
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		if err != nil {
			return err
		}
		der, err := x509.MarshalPKCS8PrivateKey(key)
		if err != nil {
			return err
		}
		if c.PrivateKeyJWT, err = json.Marshal(string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))); err != nil {
			return err
		}
	}
	_, err := c.signingKey()
	return err
}

func (c *Credential) signingKey() (jose.JSONWebKey, error) {
	var text string
	_ = json.Unmarshal(c.PrivateKeyJWT, &text) // Anything else is no PEM either.
	block, _ := pem.Decode([]byte(text))
	if block == nil {
		return jose.JSONWebKey{}, errPrivateKey
	}
	key := jose.JSONWebKey{KeyID: c.KeyID, Use: "sig"}
	if parsed, err := x509.ParsePKCS8PrivateKey(block.Bytes); err == nil {
		key.Key = parsed
	} else if parsed, err := x509.ParsePKCS1PrivateKey(block.Bytes); err == nil {
		key.Key = parsed
	} else if parsed, err := x509.ParseECPrivateKey(block.Bytes); err == nil {
		key.Key = parsed
	}
	switch private := key.Key.(type) {
	case *rsa.PrivateKey:
		if bits := private.N.BitLen(); bits >= 2048 && bits <= 8192 {
			key.Algorithm = string(jose.RS256)
		}
	case *ecdsa.PrivateKey:
		key.Algorithm = map[string]string{"P-256": string(jose.ES256), "P-384": string(jose.ES384)}[private.Params().Name]
	case ed25519.PrivateKey:
		key.Algorithm = string(jose.EdDSA)
	}
	if key.Algorithm == "" {
		return key, errPrivateKey
	}
	thumbprint, err := key.Thumbprint(crypto.SHA256)
	key.KeyID = cmp.Or(key.KeyID, base64.RawURLEncoding.EncodeToString(thumbprint))
	return key, err
}

// publicKeys returns the JWK set of the credential's key, if it has one.
func (c *Credential) publicKeys() jsontext.Value {
	key, err := c.signingKey()
	if err != nil {
		return nil
	}
	set, _ := json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{key.Public()}}) // The key is of a known kind.
	return set
}

// assertion returns a client assertion of RFC 7523.
func (c *Credential) assertion() (string, error) {
	key, err := c.signingKey()
	if err != nil {
		return "", err
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(key.Algorithm), Key: key}, (&jose.SignerOptions{}).WithType("JWT"))
	if err != nil {
		return "", err
	}
	now := time.Now()
	return jwt.Signed(signer).Claims(jwt.Claims{
		Issuer: c.ClientID, Subject: c.ClientID, Audience: jwt.Audience{c.TokenURL}, ID: rand.Text(),
		IssuedAt: jwt.NewNumericDate(now), Expiry: jwt.NewNumericDate(now.Add(assertionLifetime)),
	}).Serialize()
}
