// Package httpjson writes JSON responses, in the same way on the public API, the token endpoints and the admin API.
package httpjson

import (
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Encode returns JSON that is safe to embed in a page, whatever text came from outside.
func Encode[B any](body B) ([]byte, error) { return json.Marshal(&body, encoding) }

var encoding = json.JoinOptions(jsontext.AllowInvalidUTF8(true), jsontext.EscapeForHTML(true))

// Write sends body with a status. A body that cannot be encoded gives a 500.
func Write[B any](w http.ResponseWriter, status int, body B) {
	data, err := Encode(body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	WriteRaw(w, status, data)
}

var contentType = []string{"application/json"}

// WriteRaw sends data that is JSON already.
func WriteRaw(w http.ResponseWriter, status int, data []byte) {
	w.Header()["Content-Type"] = contentType
	w.WriteHeader(status)
	_, _ = w.Write(data) // It fails only if the client has gone.
}
