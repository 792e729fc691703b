package delivery

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"regexp"
	"syscall"

	"swapd/internal/storage/seal"
)

// failure is an error in swapd's own words, which is safe to store and to log.
type failure string

func (f failure) Error() string { return string(f) }

const errPlainHTTP = failure("the sink uses http, which is no longer allowed (--sink-allow-http)")

// describe returns the text of a failed attempt. It never quotes the error: net/http and crypto/tls repeat what the sink
// sent, which may be a phone number, and the URL, whose query may hold a secret.
func describe(err error) string {
	if err == nil {
		return ""
	}
	var (
		own        failure
		noToken    tokenError
		timeout    net.Error
		errno      syscall.Errno
		operation  *net.OpError
		lookup     *net.DNSError
		unverified *tls.CertificateVerificationError
	)
	switch {
	case errors.As(err, &noToken):
		return noToken.Error()
	case errors.As(err, &own):
		return string(own)
	case errors.Is(err, errAddress):
		return errAddress.Error()
	case errors.Is(err, seal.ErrWrongKey):
		return "the sink's credential is " + seal.ErrWrongKey.Error()
	case errors.As(err, &lookup):
		return "the host's name does not resolve"
	case errors.Is(err, context.DeadlineExceeded), errors.As(err, &timeout) && timeout.Timeout():
		return "timed out"
	case errors.As(err, &operation) && operation.Op == "proxyconnect":
		return "the proxy cannot be reached (--sink-proxy)"
	case errors.As(err, &errno):
		return errno.Error() // Such as "connection refused".
	case errors.As(err, &unverified):
		return describeCertificate(err)
	case errors.As(err, &tls.RecordHeaderError{}):
		return "the reply is not TLS"
	case operation != nil && operation.Op == "remote error":
		return "the host refused the handshake: " + operation.Err.Error() // It is the name of a TLS alert.
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return "the connection was closed without a reply"
	}
	return "the reply is not valid HTTP, or a proxy refused the request"
}

// isUnreachable reports whether an attempt failed before its request was sent, so that the others would too.
func isUnreachable(err error) bool {
	if err == nil {
		return false
	}
	operation, _ := errors.AsType[*net.OpError](err)
	return operation != nil && operation.Op != "read" && operation.Op != "write" ||
		errors.As(err, new(*tls.CertificateVerificationError)) || errors.As(err, new(tokenError))
}

func describeCertificate(err error) string {
	var invalid x509.CertificateInvalidError
	switch {
	case errors.As(err, &x509.UnknownAuthorityError{}):
		return "the certificate is signed by an unknown authority (--sink-ca)"
	case errors.As(err, &x509.HostnameError{}):
		return "the certificate is for another host"
	case errors.As(err, &invalid) && invalid.Reason == x509.Expired:
		return "the certificate has expired, or is not valid yet"
	}
	return "the certificate is not valid"
}

var longNumber = regexp.MustCompile(`\d{7,}`)

// forLog hides what could be a phone number in a host's name, which the client chooses.
func forLog(host string) string { return longNumber.ReplaceAllString(host, "…") }
