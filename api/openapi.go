package api

import (
	"cmp"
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
	operationID = regexp.MustCompile(`operationId: \w+`)
	tags        = regexp.MustCompile(`tags: \[.*\]`)
	notInName   = regexp.MustCompile(`\W+`)
)

// aliasComponents are those that only aliases refer to, by the section that they belong in.
var aliasComponents = strings.NewReplacer(
	"\n  responses:\n", `
  responses:
    GatewayError:
      description: An error in the gateway's shape.
      headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
      content: {application/json: {schema: {$ref: "#/components/schemas/GatewayError"}}}
`,
	"\n  schemas:\n", `
  schemas:
    GatewayError:
      type: object
      required: [code, title, ref, details]
      properties: {code: {type: string}, title: {type: string}, ref: {type: string}, details: {type: string}}
    GatewayConsentRequest:
      allOf:
        - {$ref: "#/components/schemas/ConsentRequest"}
        - {type: object, required: [clientId], properties: {clientId: {type: string}}}
    LoosePhoneNumber: {type: string, pattern: '^\+?[1-9][0-9]{4,14}$', example: "447700900123"}
    LooseCheckRequest:
      type: object
      properties: {phoneNumber: {$ref: "#/components/schemas/LoosePhoneNumber"}, maxAge: {$ref: "#/components/schemas/MaxAge"}}
    LooseDateRequest: {type: object, properties: {phoneNumber: {$ref: "#/components/schemas/LoosePhoneNumber"}}}
    OptionalSimDate:
      type: object
      properties: {latestSimChange: {$ref: "#/components/schemas/Time"}, monitoredPeriod: {$ref: "#/components/schemas/MonitoredPeriod"}}
`)

var fullDocument = sync.OnceValue(func() []byte {
	var more strings.Builder
	for _, a := range aliases {
		for _, item := range pathItem.FindAllStringSubmatch(baseDocument, -1) {
			if path, ok := a.rewrite(item[1]); ok {
				more.WriteString("  " + strings.Replace(path, ":org", "{org}", 1) + ":\n" + a.describe(item[2]))
			}
		}
	}
	return []byte(strings.Replace(aliasComponents.Replace(baseDocument), "\ncomponents:\n", more.String()+"\ncomponents:\n", 1))
})

// describe turns the description of a path into that of its alias.
func (a alias) describe(item string) string {
	item = tags.ReplaceAllString(item, "tags: [Aliases]")
	item = operationID.ReplaceAllString(item, "${0}"+notInName.ReplaceAllString(cmp.Or(a.at, "/root"), "_"))
	var changes []string
	if a.version.Gateway {
		changes = append(changes,
			"    parameters: [", `    parameters: [{name: org, in: path, required: true, schema: {type: string, pattern: '^[\w-]+$'}}, `,
			"responses/Error", "responses/GatewayError", "schemas/ConsentRequest", "schemas/GatewayConsentRequest")
	}
	if a.version.OptionalPlus {
		changes = append(changes, "schemas/CheckRequest", "schemas/LooseCheckRequest", "schemas/DateRequest", "schemas/LooseDateRequest")
	}
	if a.version.OmitsNull {
		changes = append(changes, "schemas/SimDate", "schemas/OptionalSimDate")
	}
	return strings.NewReplacer(changes...).Replace(item)
}

func (s *Server) document(c *camara.Call) error {
	return c.Blob(http.StatusOK, "application/yaml", fullDocument())
}
