package console

import (
	"crypto/subtle"
	"encoding/base64"
	"encoding/hex"
	"net/http"
	"strconv"
	"strings"
	"time"
)

const (
	linkLifetime    = time.Hour
	sessionLifetime = 12 * time.Hour
)

// signedExpiry returns an expiry time and its signature. Links and cookies carry one, so the admin token never
// reaches a browser.
func (c *Console) signedExpiry(use string, until int64) string {
	signature := c.key.Derive(use + " " + strconv.FormatInt(until, 10))
	return strconv.FormatInt(until, 10) + "." + base64.RawURLEncoding.EncodeToString(signature[:18])
}

func (c *Console) valid(use, pass string) bool {
	text, _, _ := strings.Cut(pass, ".")
	until, _ := strconv.ParseInt(text, 10, 64)
	return until > time.Now().Unix() && subtle.ConstantTimeCompare([]byte(pass), []byte(c.signedExpiry(use, until))) == 1
}

// Link returns the path and query of a link that signs in.
func (c *Console) Link() string {
	return Path + "sign-in?pass=" + c.signedExpiry("link", time.Now().Add(linkLifetime).Unix())
}

// cookieName differs between nodes, since browsers share cookies between the ports of a host.
func (c *Console) cookieName() string {
	id := c.key.Fingerprint()
	return "swapd-" + hex.EncodeToString(id[:3])
}

func (c *Console) signIn(w http.ResponseWriter, r *http.Request) {
	if !c.valid("link", r.FormValue("pass")) {
		c.notice(w, http.StatusUnauthorized, "This link has expired", "Run swapd console on the server for a new one.")
		return
	}
	http.SetCookie(w, &http.Cookie{
		Name: c.cookieName(), Value: c.signedExpiry("session", time.Now().Add(sessionLifetime).Unix()),
		Path: Path, HttpOnly: true, Secure: r.TLS != nil, SameSite: http.SameSiteLaxMode,
	})
	http.Redirect(w, r, Path, http.StatusSeeOther)
}

func (c *Console) signedIn(r *http.Request) bool {
	cookie, err := r.Cookie(c.cookieName())
	return err == nil && c.valid("session", cookie.Value)
}
