package delivery

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"hash"
	"sync"
)

// signer keeps the HMAC of the secret that it used last, since setting one up takes longer than signing an event.
type signer struct {
	secret []byte
	mac    hash.Hash

	// Scratch space.
	signed, sum []byte
}

var signers = sync.Pool{New: func() any { return new(signer) }}

// sign returns the signatures of Standard Webhooks, one for each secret.
func sign(secrets [][]byte, id, timestamp, body string) string {
	s := signers.Get().(*signer)
	defer signers.Put(s)
	s.signed = append(append(s.signed[:0], id...), '.')
	s.signed = append(append(s.signed, timestamp...), '.')
	s.signed = append(s.signed, body...)

	header := make([]byte, 0, 128)
	for i, secret := range secrets {
		if i > 0 {
			header = append(header, ' ')
		}
		header = base64.StdEncoding.AppendEncode(append(header, "v1,"...), s.sumWith(secret))
	}
	return string(header)
}

func (s *signer) sumWith(secret []byte) []byte {
	if s.mac == nil || !hmac.Equal(secret, s.secret) {
		s.secret, s.mac = bytes.Clone(secret), hmac.New(sha256.New, secret)
	}
	s.mac.Reset()
	s.mac.Write(s.signed)
	s.sum = s.mac.Sum(s.sum[:0])
	return s.sum
}
