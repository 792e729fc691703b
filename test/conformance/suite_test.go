// Package conformance runs CAMARA's own Gherkin test definitions, unchanged, against the built binary,
// and holds every response and event to CAMARA's schemas.
package conformance

import (
	"context"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cucumber/godog"
	"github.com/getkin/kin-openapi/openapi3"
	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// suites is each API's folder, and how many scenarios it has.
var suites = map[string]int{
	"device-swap-v1": 31, "sim-swap-v2": 31, "sim-swap-v1": 27, "sim-swap-subscriptions-v0.3": 24, "sim-swap-subscriptions-v0.2": 29,
	"kyc-match-v0.4": 21, "kyc-age-verification-v0.2": 17, "kyc-tenure-v0.2": 14, "consent-info-v0.2": 24,
	"sponsored-data-wip": 29,
}

func TestCAMARA(t *testing.T) {
	dir := os.Getenv("CAMARA_DIR")
	if dir == "" {
		require.Empty(t, os.Getenv("SWAPD_TEST_NO_SKIP"), "CAMARA_DIR is not set")
		t.Skip("set CAMARA_DIR to a folder with CAMARA's API and test definitions; docs/contributing.md says how to get them")
	}
	s := newStage(t)
	for _, folder := range slices.Sorted(maps.Keys(suites)) {
		count := suites[folder]
		t.Run(folder, func(t *testing.T) { s.run(t, filepath.Join(dir, folder), count) })
	}
	require.Len(t, s.excepted, len(exceptions), "an exception names no scenario")
}

// run plays an API's scenarios. The exceptions are played too, and must fail in the way that is listed.
func (s *stage) run(t *testing.T, folder string, count int) {
	documents, _ := filepath.Glob(filepath.Join(folder, "*.yaml"))
	require.Len(t, documents, 1, "%s must hold one OpenAPI file", folder)
	spec, err := openapi3.NewLoader().LoadFromFile(documents[0])
	require.NoError(t, err)

	// A scenario with examples passes only if all of them do.
	played, failed, runs := map[string]bool{}, map[string]bool{}, 0
	var report strings.Builder
	godog.TestSuite{
		Options: &godog.Options{Paths: []string{folder}, Format: "progress", Output: &report, Strict: true, NoColors: true},
		ScenarioInitializer: func(sc *godog.ScenarioContext) {
			w := &world{stage: s, spec: spec}
			w.define(sc)
			sc.Before(func(ctx context.Context, scenario *godog.Scenario) (context.Context, error) {
				w.begin(scenario.Tags[0].Name)
				played[scenario.AstNodeIds[0]] = true
				runs++
				return ctx, nil
			})
			sc.StepContext().After(func(ctx context.Context, step *godog.Step, status godog.StepResultStatus, _ error) (context.Context, error) {
				if status != godog.StepPassed && status != godog.StepFailed && status != godog.StepSkipped {
					t.Errorf("%s: the step %q is %v", w.tag, step.Text, status)
				}
				return ctx, nil
			})
			sc.After(func(ctx context.Context, scenario *godog.Scenario, failure error) (context.Context, error) {
				switch e, excepted := exceptions[w.tag]; {
				case excepted && (failure == nil || !regexp.MustCompile(e.fails).MatchString(failure.Error())):
					t.Errorf("%s is listed as failing with %q, but gave: %v", w.tag, e.fails, failure)
				case excepted:
					s.excepted[w.tag] = true
				case failure != nil:
					t.Errorf("%s: %v", w.tag, failure)
				}
				if failure != nil {
					failed[scenario.AstNodeIds[0]] = true
				}
				return ctx, nil
			})
		},
	}.Run()
	require.Len(t, played, count, report.String())
	t.Logf("%d of %d scenarios pass, in %d runs; the others are listed exceptions", count-len(failed), count, runs)
}
