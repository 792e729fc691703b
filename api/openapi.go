package api

import (
	_ "embed"
	"net/http"
	"regexp"
	"strings"
	"sync"

	"swapd/internal/camara"
)

// baseDocument describes each route once. The document that is served has the aliases too.
//
//go:embed openapi.yaml
var baseDocument string

var (
	pathItem    = regexp.MustCompile(`(?m)^  (/\S+):\n((?:    .*\n)+)`)
	operationID = regexp.MustCompile(`(?m)^ +operationId: .*\n`)
	tags        = regexp.MustCompile(`tags: \[.*\]`)
)

var fullDocument = sync.OnceValue(func() []byte {
	var more strings.Builder
	for _, a := range aliases {
		for _, item := range pathItem.FindAllStringSubmatch(baseDocument, -1) {
			path, ok := a.rewrite(item[1])
			if !ok {
				continue
			}
			body := tags.ReplaceAllString(operationID.ReplaceAllString(item[2], ""), "tags: [Aliases]")
			if a.isGateway() {
				body = "    parameters: [{name: org, in: path, required: true, schema: {type: string, pattern: '^[\\w-]+$'}}]\n" +
					strings.NewReplacer("responses/Error", "responses/GatewayError", "schemas/ConsentRequest", "schemas/GatewayConsentRequest").Replace(body)
			}
			if a.optionalPlus {
				body = strings.NewReplacer("schemas/CheckRequest", "schemas/LooseCheckRequest", "schemas/DateRequest", "schemas/LooseDateRequest").Replace(body)
			}
			more.WriteString("  " + strings.Replace(path, ":org", "{org}", 1) + ":\n" + body)
		}
	}
	return []byte(strings.Replace(baseDocument, "\ncomponents:\n", more.String()+"\ncomponents:\n", 1))
})

func (s *Server) document(c *camara.Call) error {
	return c.Blob(http.StatusOK, "application/yaml", fullDocument())
}
