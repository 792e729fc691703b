package e2e

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

var writeReference = flag.Bool("write-reference", false, "rewrite docs/commands.md from --help")

func projectFile(t *testing.T, name string) string {
	data, err := os.ReadFile(filepath.Join(rig.Root(), name))
	require.NoError(t, err)
	return string(data)
}

func manualPages() []string {
	pages, _ := filepath.Glob(filepath.Join(rig.Root(), "docs", "*.md"))
	for i, path := range pages {
		pages[i] = "docs/" + filepath.Base(path)
	}
	return append(pages, "README.md")
}

var (
	consoleBlock = regexp.MustCompile("(?s)```console\n(.*?)```")
	spaces       = regexp.MustCompile(`\s+`)
)

// Each console block is a shell session: commands after "$ ", and what they print. A "…" stands for anything.
func TestTheManualsSessionsPrintWhatTheyShow(t *testing.T) {
	t.Parallel()
	needs(t, "curl")
	for _, page := range manualPages() {
		if blocks := consoleBlock.FindAllStringSubmatch(projectFile(t, page), -1); len(blocks) > 0 {
			t.Run(filepath.Base(page), func(t *testing.T) { runSession(t, blocks) })
		}
	}
}

func runSession(t *testing.T, blocks [][]string) {
	s := rig.Start(t, "--imsi-prefix", "00101")
	here := strings.NewReplacer("localhost:9091", s.URL, "https://fraud.example.com", rig.NewSink(t).URL)
	script, shown := `cd "$HERE"`+"\n", ""
	for _, block := range blocks {
		for row := range strings.Lines(strings.ReplaceAll(block[1], "\\\n", "")) {
			if command, ok := strings.CutPrefix(row, "$ "); ok {
				script += here.Replace(command)
			} else {
				shown += here.Replace(row)
			}
		}
	}
	printed := spaces.ReplaceAllString(shell(t, script, "SWAPD_DATA="+s.Data, "HERE="+t.TempDir()), "")
	require.Regexp(t, "^"+strings.ReplaceAll(regexp.QuoteMeta(spaces.ReplaceAllString(shown, "")), "…", ".*")+"$", printed)
}

// helpOf returns the help of a command and all below it.
func helpOf(t *testing.T, command ...string) string {
	help := rig.Run(t, "", []string{"COLUMNS=120"}, append(command, "--help")...)
	require.Zero(t, help.Code)
	_, listed, hasMore := strings.Cut(help.Out, "Commands:\n")
	if !hasMore {
		require.True(t, strings.Contains(help.Out, "Example") || command[0] == "version", "swapd %v has no example", command)
		// The demo takes serve's flags too, and its own come first.
		own, _, _ := strings.Cut(help.Out, map[bool]string{true: "\nNode\n", false: "\x00"}[command[0] == "demo"])
		own = regexp.MustCompile(`(?m)^ +-h, --help .*\n|\s+\(\$SWAPD_\w+\)`).ReplaceAllString(own, "")
		return fmt.Sprintf("\n## %s\n\n```text\n%s\n```\n", strings.Join(command, " "), strings.TrimSpace(strings.Replace(own, "Flags:\n\n", "", 1)))
	}
	var all string
	for _, m := range regexp.MustCompile(`(?m)^  `+strings.Join(append(command, ""), " ")+`([a-z-]+) `).FindAllStringSubmatch(listed, -1) {
		all += helpOf(t, append(slices.Clip(command), m[1])...)
	}
	return all
}

func TestTheReferenceMatchesHelp(t *testing.T) {
	t.Parallel()
	preface, _, _ := strings.Cut(projectFile(t, "docs/commands.md"), "\n## ")
	want := preface + helpOf(t)
	require.Contains(t, want, "## client add")
	if *writeReference {
		require.NoError(t, os.WriteFile(filepath.Join(rig.Root(), "docs/commands.md"), []byte(want), 0o600))
	}
	require.Equal(t, want, projectFile(t, "docs/commands.md"), "run this test with -write-reference")
}

// anchorsOf returns the anchors of a page's headings.
func anchorsOf(t *testing.T, page string) (anchors []string) {
	for _, m := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(projectFile(t, page), -1) {
		anchors = append(anchors, "#"+strings.ReplaceAll(regexp.MustCompile(`[^\w -]`).ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-"))
	}
	return anchors
}

func TestTheManualNamesOnlyFlagsAndPagesThatExist(t *testing.T) {
	t.Parallel()
	flags := regexp.MustCompile(`--[a-z-]+`).FindAllString(projectFile(t, "docs/commands.md")+"--help", -1)
	for _, page := range manualPages() {
		text := projectFile(t, page)
		for _, m := range regexp.MustCompile("`(--[a-z-]+)").FindAllStringSubmatch(text, -1) {
			assert.Contains(t, flags, m[1], page)
		}
		for _, m := range regexp.MustCompile(`\]\(([^):#]*)(#[^)]*)?\)`).FindAllStringSubmatch(text, -1) {
			linked := filepath.Join(filepath.Dir(page), cmp.Or(m[1], filepath.Base(page)))
			if assert.FileExists(t, filepath.Join(rig.Root(), linked), page) && m[2] != "" {
				assert.Contains(t, anchorsOf(t, linked), m[2], page)
			}
		}
	}
}

func TestTheRunbookHasASectionForEachAlert(t *testing.T) {
	t.Parallel()
	alerts := regexp.MustCompile(`alert: \w+`).FindAllString(projectFile(t, "deploy/alerts.yml"), -1)
	sections := regexp.MustCompile(`### Swapd\w+`).FindAllString(projectFile(t, "docs/runbook.md"), -1)
	require.NotEmpty(t, alerts)
	for i := range sections {
		sections[i] = strings.Replace(sections[i], "###", "alert:", 1)
	}
	require.ElementsMatch(t, alerts, sections)
}

func TestAlertsTheDashboardAndTheManualNameOnlyMetricsThatExist(t *testing.T) {
	t.Parallel()
	kafka := rig.NewKafka(t)
	s := rig.Start(t, kafka.Flags(kafka.Topic(1))...)
	s.App.Check("sim", line)
	s.App.Subscribe("sim", other, rig.NewSink(t).URL, "")
	s.App.Ingest(rig.Attach(other, 1, 1, time.Now()))
	s.AwaitStatus("delivered", "1")
	s.App.Ingest(withMember(settled, `"probe":"mme-1"`))
	dashboard := projectFile(t, "deploy/dashboard.json")
	require.True(t, json.Valid([]byte(dashboard)))
	metrics := metricsOf(t, s)
	require.NotContains(t, metrics, line[1:])
	names := regexp.MustCompile(`swapd_\w+`).FindAllString(dashboard+projectFile(t, "deploy/alerts.yml")+projectFile(t, "docs/monitoring.md"), -1)
	require.NotEmpty(t, names)
	for _, name := range names {
		require.Regexp(t, `(?m)^(# TYPE )?`+name+`[ {]`, metrics)
	}
	needs(t, "promtool")
	panels := "groups:\n- name: panels\n  rules:\n" // As rules, promtool checks the dashboard's queries too.
	for i, m := range regexp.MustCompile(`"expr": ("(?:[^"\\]|\\.)*")`).FindAllStringSubmatch(dashboard, -1) {
		panels += fmt.Sprintf("  - {record: panel%d, expr: %s}\n", i, strings.ReplaceAll(m[1], "$__rate_interval", "1m"))
	}
	require.Contains(t, panels, "swapd_ready")
	shell(t, `promtool check rules "$RULES" "$PANELS"; promtool check metrics <"$METRICS"`,
		"RULES="+filepath.Join(rig.Root(), "deploy/alerts.yml"), "PANELS="+rig.WriteFile(t, "panels", panels), "METRICS="+rig.WriteFile(t, "metrics", metrics))
}
