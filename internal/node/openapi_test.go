package node

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"regexp"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/stretchr/testify/require"

	"swapd/internal/storage/store/storetest"
)

func TestTheRoutesAndTheOpenAPIDocumentAgree(t *testing.T) {
	dir := t.TempDir()
	p, err := wire(storetest.Open(t, dir), &Config{Data: dir, Records: Records{Format: "attach"}}, "http://127.0.0.1", slog.New(slog.DiscardHandler))
	require.NoError(t, err)
	call := func(method, path string) *httptest.ResponseRecorder {
		response := httptest.NewRecorder()
		p.api.ServeHTTP(response, httptest.NewRequestWithContext(t.Context(), method, path, nil))
		return response
	}
	document, err := openapi3.NewLoader().LoadFromData(call(http.MethodGet, "/openapi.yaml").Body.Bytes())
	require.NoError(t, err)
	require.NoError(t, document.Validate(t.Context()))

	var documented []string
	for path, item := range document.Paths.Map() {
		for method, operation := range item.Operations() {
			route := regexp.MustCompile(`\{(\w+)\}`).ReplaceAllString(path, ":$1")
			documented = append(documented, method+" "+route)
			if operation.Security == nil || len(*operation.Security) > 0 && (*operation.Security)[0]["bearer"] != nil {
				require.Equal(t, http.StatusUnauthorized, call(method, route).Code, "%s %s needs a token", method, path)
			}
		}
	}
	require.ElementsMatch(t, documented, p.api.Routes())
}
