package auth

import (
	"errors"
	"net"
	"net/http"
	"strconv"

	"github.com/go-jose/go-jose/v4"

	"swapd/internal/camara/httpjson"
)

// The built-in issuer's paths.
const (
	tokenPath     = "/oauth2/token"
	authorizePath = "/oauth2/bc-authorize"
	keysPath      = "/oauth2/jwks"
)

const (
	maxForm = 64 << 10
	// Failed logins have a token bucket for each address: its size, and its refill per second.
	failureBurst = 10
	failureRate  = 0.2
)

// Endpoint is one of the issuer's routes.
type Endpoint struct {
	Method, Path string
	Handler      http.Handler
}

// Endpoints returns the issuer's routes.
func (i *Issuer) Endpoints() []Endpoint {
	keys := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		httpjson.Write(w, http.StatusOK, jose.JSONWebKeySet{Keys: []jose.JSONWebKey{i.currentKeys().signing.Public()}})
	})
	metadata := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { httpjson.Write(w, http.StatusOK, i.discovery()) })
	return []Endpoint{
		{http.MethodPost, tokenPath, formHandler(i, i.token)},
		{http.MethodPost, authorizePath, formHandler(i, i.authorize)},
		{http.MethodGet, keysPath, keys},
		{http.MethodGet, "/.well-known/openid-configuration", metadata},
		{http.MethodGet, "/.well-known/oauth-authorization-server", metadata},
	}
}

// oauthError is an error of RFC 6749.
type oauthError struct {
	status            int
	code, description string
	// failedLogin says that the caller has not shown who it is. Only such errors are rate-limited.
	failedLogin bool
}

func (e *oauthError) asFailedLogin() *oauthError {
	e.failedLogin = true
	return e
}

func (e *oauthError) Error() string { return e.description }

func badRequest(code, description string) *oauthError {
	return &oauthError{status: http.StatusBadRequest, code: code, description: description}
}

// errorBody has OAuth's fields for OAuth's libraries, and CAMARA's, as every other error of the service does.
type errorBody struct {
	Error       string `json:"error"`
	Description string `json:"error_description"`
	Status      int    `json:"status"`
	Code        string `json:"code"`
	Message     string `json:"message"`
}

var camaraCodes = map[int]string{
	http.StatusBadRequest: "INVALID_ARGUMENT", http.StatusUnauthorized: "UNAUTHENTICATED",
	http.StatusTooManyRequests: "TOO_MANY_REQUESTS", http.StatusServiceUnavailable: "UNAVAILABLE",
}

func formHandler[R tokenResponse | cibaResponse](i *Issuer, handle func(*http.Request) (R, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		var response R
		err := parseForm(w, r)
		if err == nil {
			// With Kafka away, the clients that this node knows are better than none: they can still be told "swapped".
			_ = i.registry.log.Sync(r.Context())
			response, err = handle(r)
		}
		if err == nil {
			httpjson.Write(w, http.StatusOK, response)
			return
		}
		refusal := i.toOAuthError(w, r, err)
		httpjson.Write(w, refusal.status, errorBody{refusal.code, refusal.description, refusal.status, camaraCodes[refusal.status], refusal.description})
	}
}

func parseForm(w http.ResponseWriter, r *http.Request) error {
	r.Body = http.MaxBytesReader(w, r.Body, maxForm)
	if r.ParseForm() != nil {
		return badRequest("invalid_request", "the body must be a form of 64 KiB at most")
	}
	for _, values := range r.PostForm {
		if len(values) > 1 {
			return badRequest("invalid_request", "a parameter is repeated")
		}
	}
	return nil
}

// toOAuthError returns the response for an error, and rate-limits failed logins by address. A correct login is
// never limited: that would let anyone who shares an address with a bank lock it out.
func (i *Issuer) toOAuthError(w http.ResponseWriter, r *http.Request, err error) *oauthError {
	var refusal *oauthError
	if !errors.As(err, &refusal) {
		w.Header().Set("Retry-After", "5")
		return &oauthError{status: http.StatusServiceUnavailable, code: "temporarily_unavailable", description: "the request cannot be recorded now: try again"}
	}
	if !refusal.failedLogin {
		return refusal
	}
	address, _, _ := net.SplitHostPort(r.RemoteAddr)
	if seconds := i.failures.retryAfter(address, failureRate, failureBurst); seconds > 0 {
		w.Header().Set("Retry-After", strconv.Itoa(seconds))
		return &oauthError{status: http.StatusTooManyRequests, code: "slow_down", description: "too many failed logins from this address"}
	}
	if refusal.status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `Basic realm="swapd"`)
	}
	return refusal
}

type discovery struct {
	Issuer            string                    `json:"issuer"`
	Token             string                    `json:"token_endpoint"`
	Backchannel       string                    `json:"backchannel_authentication_endpoint"`
	Keys              string                    `json:"jwks_uri"`
	DeliveryModes     []string                  `json:"backchannel_token_delivery_modes_supported"`
	RequestAlgorithms []jose.SignatureAlgorithm `json:"backchannel_authentication_request_signing_alg_values_supported"`
	Grants            []string                  `json:"grant_types_supported"`
	Logins            []string                  `json:"token_endpoint_auth_methods_supported"`
	LoginAlgorithms   []jose.SignatureAlgorithm `json:"token_endpoint_auth_signing_alg_values_supported"`
	Algorithms        []string                  `json:"id_token_signing_alg_values_supported"`
	Subjects          []string                  `json:"subject_types_supported"`
	Responses         []string                  `json:"response_types_supported"`
	Scopes            []string                  `json:"scopes_supported"`
}

func (i *Issuer) discovery() discovery {
	return discovery{
		Issuer: i.URL, Token: i.URL + tokenPath, Backchannel: i.URL + authorizePath, Keys: i.URL + keysPath,
		DeliveryModes: []string{"poll"}, RequestAlgorithms: asymmetric, Grants: []string{"client_credentials", cibaGrantType, jwtBearerGrantType},
		Logins: []string{"client_secret_basic", "client_secret_post", PrivateKeyJWT}, LoginAlgorithms: asymmetric,
		Algorithms: []string{string(jose.ES256)}, Subjects: []string{"pairwise"}, Scopes: i.registry.Scopes,
	}
}
