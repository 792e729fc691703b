package camara

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"math"
	"net/http"
	"reflect"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"swapd/internal/ident"
)

const (
	maxBody  = 64 << 10
	maxBulk  = 16 << 20
	maxDepth = 32
)

// Decode reads a request's body, which must be one JSON object.
func Decode[B any](c *Call) (body B, err error) {
	data, err := c.Body()
	if err != nil {
		return body, err
	}
	return Parse[B](data)
}

// Body returns a request's JSON, unread.
func (c *Call) Body() ([]byte, error) {
	r := c.Request()
	mediaType, _, _ := strings.Cut(r.Header.Get("Content-Type"), ";")
	if mediaType != "" && !strings.EqualFold(strings.TrimSpace(mediaType), "application/json") {
		return nil, Fail(http.StatusUnsupportedMediaType, "UNSUPPORTED_MEDIA_TYPE", "send the header Content-Type: application/json")
	}
	return readAll(r.Body, r.ContentLength, maxBody, "64 KiB")
}

// Bulk returns the body of a request that brings many records, which may be gzipped.
func (c *Call) Bulk() ([]byte, error) {
	return c.BulkOf("one JSON record, an array of them, or JSON Lines")
}

// BulkOf is Bulk for a route that says what its body should be.
func (c *Call) BulkOf(what string) ([]byte, error) {
	const limit = "16 MiB"
	r := c.Request()
	if err := c.TwoLegged(); err != nil {
		return nil, err
	}
	encoding := strings.ToLower(r.Header.Get("Content-Encoding"))
	if encoding != "" && encoding != "gzip" && encoding != "identity" {
		return nil, Fail(http.StatusUnsupportedMediaType, "UNSUPPORTED_MEDIA_TYPE", "Content-Encoding must be gzip, or absent")
	}
	data, err := readAll(r.Body, r.ContentLength, maxBulk, limit)
	if err == nil && (encoding == "gzip" || bytes.HasPrefix(data, []byte("\x1f\x8b"))) {
		unzipped, zipErr := gzip.NewReader(bytes.NewReader(data))
		if zipErr != nil {
			return nil, Invalid("the request body is not gzip")
		}
		data, err = readAll(unzipped, -1, maxBulk, limit+" after decompression")
	}
	if err == nil && len(bytes.TrimSpace(data)) == 0 {
		err = Invalid("the request body is empty: send " + what)
	}
	return data, err
}

func readAll(r io.Reader, announced, limit int64, limitText string) (data []byte, err error) {
	switch {
	case announced > limit:
		return nil, tooLarge(limitText)
	case announced >= 0 && announced <= maxBody:
		data = make([]byte, announced)
		_, err = io.ReadFull(r, data)
	default:
		data, err = io.ReadAll(io.LimitReader(r, limit+1))
	}
	switch {
	case int64(len(data)) > limit:
		return nil, tooLarge(limitText)
	case err != nil:
		return nil, Invalid("the request body is cut short or damaged")
	}
	return data, nil
}

var noUnknown = json.RejectUnknownMembers(true)

// Parse decodes one JSON object strictly: no repeated keys, no nulls, nothing after it. An unknown key is
// ignored, as CAMARA's schemas allow, unless it is a known one misspelled: a "max_age" that silently
// became the default could turn a "yes" into a "no".
func Parse[B any](data []byte) (body B, err error) {
	if start := bytes.TrimSpace(data); len(start) == 0 || start[0] != '{' {
		return body, Invalid("the request body must be a JSON object")
	}
	if bytes.Contains(data, []byte("null")) || bytes.Count(data, []byte("{"))+bytes.Count(data, []byte("[")) > maxDepth {
		if err := checkTokens(data); err != nil {
			return body, err
		}
	}
	if err = json.Unmarshal(data, &body, noUnknown); !errors.Is(err, json.ErrUnknownName) {
		return body, explain(err)
	}
	var exact, loose B
	if err := json.Unmarshal(data, &exact); err != nil {
		return exact, explain(err)
	}
	if json.Unmarshal(data, &loose, json.MatchCaseInsensitiveNames(true)) != nil || !reflect.DeepEqual(exact, loose) {
		return exact, Invalid(misspelled[B](data, err) + " is misspelled: letter case, dashes and underscores count")
	}
	return exact, nil
}

// DecodeExactly is Decode for swapd's own APIs, which take no unknown key.
func DecodeExactly[B any](c *Call) (body B, err error) {
	data, err := c.Body()
	if err == nil {
		err = checkTokens(data)
	}
	if err != nil {
		return body, err
	}
	return ParseList[B](data)
}

// ParseList decodes one JSON object that has no unknown key. It lets a null in a list pass, so that it can be refused by
// itself.
func ParseList[B any](data []byte) (body B, err error) {
	if start := bytes.TrimSpace(data); len(start) == 0 || start[0] != '{' {
		return body, Invalid("the request body must be a JSON object")
	}
	err = json.Unmarshal(data, &body, noUnknown)
	if semantic, ok := errors.AsType[*json.SemanticError](err); ok && errors.Is(err, json.ErrUnknownName) {
		return body, Invalid(name(semantic.JSONPointer) + " is not a property of this request")
	} else if err != nil {
		return body, explain(err)
	}
	return body, checkMembers(data)
}

// checkMembers refuses a null as a member of a valid object.
func checkMembers(object []byte) error {
	d := jsontext.NewDecoder(bytes.NewReader(object))
	_, err := d.ReadToken()
	for err == nil && d.PeekKind() != '}' {
		isNull := d.PeekKind() == 'n'
		if err = d.SkipValue(); isNull {
			return nullRefused(d)
		}
	}
	return explain(err)
}

func nullRefused(d *jsontext.Decoder) error {
	return Invalid(name(d.StackPointer()) + " must not be null: leave it out instead")
}

// misspelled names the first unknown key, unless a reader that forgives spelling does not know it either.
func misspelled[B any](data []byte, unknown error) string {
	first, ok := errors.AsType[*json.SemanticError](unknown)
	still, _ := errors.AsType[*json.SemanticError](json.Unmarshal(data, new(B), json.MatchCaseInsensitiveNames(true), noUnknown))
	if !ok || still != nil && still.JSONPointer == first.JSONPointer {
		return "a property's name"
	}
	return name(first.JSONPointer)
}

func checkTokens(data []byte) error {
	for d := jsontext.NewDecoder(bytes.NewReader(data)); ; {
		switch token, err := d.ReadToken(); {
		case err != nil:
			return nil //nolint:nilerr // The end, or a fault that decoding will name.
		case token.Kind() == 'n':
			return nullRefused(d)
		case d.StackDepth() > maxDepth:
			return Invalid("the request body is nested deeper than the limit of 32")
		}
	}
}

func explain(err error) error {
	var semantic *json.SemanticError
	var syntax *jsontext.SyntacticError
	switch {
	case err == nil:
		return nil
	case errors.As(err, &syntax) && errors.Is(err, jsontext.ErrDuplicateName):
		return Invalid(name(syntax.JSONPointer) + " appears twice")
	case errors.As(err, &syntax):
		return Invalid("the request body is not valid JSON, at byte " + strconv.FormatInt(syntax.ByteOffset, 10))
	case errors.As(err, &semantic) && semantic.GoType != nil:
		return Invalid(name(semantic.JSONPointer) + " must be " + wanted(semantic))
	}
	return Invalid("the request body does not fit the schema")
}

func name(pointer jsontext.Pointer) string {
	text := strings.ReplaceAll(strings.TrimPrefix(string(pointer), "/"), "/", ".")
	return text[:min(len(text), 100)]
}

// Expected is the error of a type that decodes itself. It says what the value must be.
type Expected string

func (e Expected) Error() string { return string(e) }

func wanted(err *json.SemanticError) string {
	if expected, ok := errors.AsType[Expected](err.Err); ok {
		return string(expected)
	}
	switch err.GoType.Kind() {
	case reflect.Bool:
		return "true or false"
	case reflect.Slice:
		return "an array"
	case reflect.Struct, reflect.Map:
		return "an object"
	default:
		return "a string"
	}
}

// Integer is a whole number, however JSON writes it. One too large to hold becomes the largest, so that
// it is refused for its range.
type Integer int64

// UnmarshalJSON takes 12, 12.0 and 1.2e1, and neither 1.5 nor "12".
func (n *Integer) UnmarshalJSON(text []byte) error {
	value, err := strconv.ParseFloat(string(text), 64)
	if err != nil && !errors.Is(err, strconv.ErrRange) || value != math.Trunc(value) {
		return Expected("a whole number")
	}
	*n = Integer(max(-1<<53, min(value, 1<<53)))
	return nil
}

// Time is a moment in RFC 3339.
type Time struct{ Millis ident.Millis }

// UnmarshalJSON takes only a time with a zone.
func (t *Time) UnmarshalJSON(text []byte) error {
	plain, err := jsontext.AppendUnquote(nil, text)
	if err != nil || t.Millis.UnmarshalText(bytes.ToUpper(plain)) != nil {
		return Expected("a time in RFC 3339 with a zone, such as 2026-01-02T03:04:05Z")
	}
	return nil
}
