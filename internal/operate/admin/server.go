package admin

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/pprof"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"swapd/internal/auth"
	"swapd/internal/camara"
	"swapd/internal/camara/httpjson"
	"swapd/internal/ident"
	"swapd/internal/neighbours/consent"
	"swapd/internal/neighbours/kyc"
	"swapd/internal/neighbours/sponsor"
	"swapd/internal/storage/cmdlog"
	"swapd/internal/storage/store"
)

const (
	prefix       = "/admin/v1/"
	attachesPath = prefix + "attaches"
	backupPath   = prefix + "backup"
	maxRequest   = 64 << 20
)

var (
	// ErrRequest is wrapped by the errors of a request that cannot be carried out as it stands.
	ErrRequest  = errors.New("invalid request")
	errNoNumber = fmt.Errorf("%w: phoneNumber is required", ErrRequest)
)

// Access says who may use the admin API.
type Access struct {
	Token string
	// PeerToken, if set, returns the token that may fetch a backup and nothing else. A cluster's nodes derive it from their
	// current key.
	PeerToken func() string
}

// Handler returns the admin API and pprof, behind the token. more may add operations.
func (s *Service) Handler(access Access, more func(*http.ServeMux)) http.Handler {
	mux := http.NewServeMux()
	s.operations(mux)
	more(mux)
	mux.HandleFunc("POST "+attachesPath, s.putAttaches)
	mux.HandleFunc("POST "+backupPath, s.backup)
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		httpjson.Write(w, http.StatusNotFound, camara.NotFound("there is no such operation; each takes POST"))
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		isPeer := r.URL.Path == backupPath && access.PeerToken != nil && hasBearerToken(r, access.PeerToken())
		if !hasBearerToken(r, access.Token) && !isPeer {
			httpjson.Write(w, http.StatusUnauthorized, camara.Fail(http.StatusUnauthorized, "UNAUTHENTICATED", "the admin token is missing or wrong"))
			return
		}
		_ = http.NewResponseController(w).SetWriteDeadline(time.Time{}) // A backup or a rotation takes as long as the file is large.
		r.Body = http.MaxBytesReader(w, r.Body, maxRequest)
		mux.ServeHTTP(w, r)
	})
}

func hasBearerToken(r *http.Request, token string) bool {
	got := sha256.Sum256([]byte(r.Header.Get("Authorization")))
	want := sha256.Sum256([]byte("Bearer " + token))
	return token != "" && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

// Serve has handle answer the operation.
func (o Operation[Request, Response]) Serve(mux *http.ServeMux, handle func(context.Context, Request) (Response, error)) {
	mux.HandleFunc("POST "+prefix+string(o), func(w http.ResponseWriter, r *http.Request) {
		var request Request
		body, err := io.ReadAll(r.Body)
		if err == nil && len(body) > 0 {
			err = json.Unmarshal(body, &request, json.RejectUnknownMembers(true))
		}
		if err != nil {
			fail(w, fmt.Errorf("%w: %w", ErrRequest, err))
			return
		}
		if response, err := handle(r.Context(), request); err != nil {
			fail(w, err)
		} else {
			httpjson.Write(w, http.StatusOK, response)
		}
	})
}

// putAttaches takes them packed, since an import sends millions.
func (s *Service) putAttaches(w http.ResponseWriter, r *http.Request) {
	packed, readErr := io.ReadAll(r.Body)
	attaches, err := ident.Unpack(nil, packed)
	if err = errors.Join(readErr, err); err != nil {
		fail(w, fmt.Errorf("%w: %w", ErrRequest, err))
	} else if !s.JoinsBySIM && slices.ContainsFunc(attaches, func(a ident.Attach) bool { return a.Number == 0 }) {
		fail(w, fmt.Errorf("%w: records without a number need a server that runs with --imsi-prefix", ErrRequest))
	} else if err := s.Intake.Load(r.Context(), attaches); err != nil {
		fail(w, err)
	} else if len(attaches) > 0 && attaches[0].Origin == ident.Baseline {
		httpjson.Write(w, http.StatusOK, Stored{s.Detector.RowsWithoutEffect(attaches[0].Arrived)})
	}
}

func (s *Service) backup(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/octet-stream")
	// Once the copy has begun the status is sent, and it is the missing checksum that tells the client.
	if err := s.Log.DB().Backup(w); err != nil {
		fail(w, err)
	}
}

func fail(w http.ResponseWriter, err error) {
	is := func(targets ...error) bool {
		return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
	}
	e := camara.Fail(http.StatusInternalServerError, "INTERNAL", err.Error())
	switch {
	case is(ErrRequest, auth.ErrSettings, consent.ErrRecord, kyc.ErrRecord, sponsor.ErrTerms):
		e = camara.Invalid(err.Error())
	case is(cmdlog.ErrUnavailable, store.ErrUnwritable):
		e = camara.Unavailable(err.Error())
	case !cmdlog.Failed(err):
		e = camara.Fail(http.StatusConflict, "CONFLICT", err.Error())
	}
	httpjson.Write(w, e.Status, e)
}
