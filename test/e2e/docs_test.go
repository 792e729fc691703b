package e2e

import (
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

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

var writeReference = flag.Bool("write-reference", false, "rewrite docs/commands.md from --help")

func projectFile(t *testing.T, name string) string {
	data, err := os.ReadFile(filepath.Join(rig.Root(), name))
	require.NoError(t, err)
	return string(data)
}

// Each console block is a shell session: commands after "$ ", and what they print. A "…" stands for anything.
func TestTheManualsSessionsPrintWhatTheyShow(t *testing.T) {
	t.Parallel()
	needs(t, "curl")
	for _, page := range []string{"README.md", "docs/queries.md", "docs/feeds.md", "docs/leaks.md", "docs/events.md"} {
		s := rig.Start(t)
		here := strings.NewReplacer("localhost:9091", s.URL, "https://fraud.example.com", rig.NewSink(t).URL)
		var script, shown string
		for _, block := range regexp.MustCompile("(?s)```console\n(.*?)```").FindAllStringSubmatch(projectFile(t, page), -1) {
			for row := range strings.Lines(strings.ReplaceAll(block[1], "\\\n", "")) {
				if command, ok := strings.CutPrefix(row, "$ "); ok {
					script += here.Replace(command)
				} else {
					shown += here.Replace(strings.TrimSpace(row))
				}
			}
		}
		require.NotEmpty(t, shown, page)
		printed := regexp.MustCompile(`\n\s*`).ReplaceAllString(shell(t, script, "SWAPD_DATA="+s.Data), "")
		require.Regexp(t, "^"+strings.ReplaceAll(regexp.QuoteMeta(shown), "…", ".*")+"$", printed, page)
	}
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

func TestTheManualNamesOnlyFlagsAndPagesThatExist(t *testing.T) {
	t.Parallel()
	flags := regexp.MustCompile(`--[a-z-]+`).FindAllString(projectFile(t, "docs/commands.md")+"--help", -1)
	pages, _ := filepath.Glob(filepath.Join(rig.Root(), "docs", "*.md"))
	for _, path := range append(pages, filepath.Join(rig.Root(), "README.md")) {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		for _, m := range regexp.MustCompile("`(--[a-z-]+)").FindAllSubmatch(text, -1) {
			require.Contains(t, flags, string(m[1]), path)
		}
		for _, m := range regexp.MustCompile(`\]\(([^):#]+)(#[^)]*)?\)`).FindAllSubmatch(text, -1) {
			require.FileExists(t, filepath.Join(filepath.Dir(path), string(m[1])))
		}
	}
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
	names := regexp.MustCompile(`swapd_\w+`).FindAllString(dashboard+projectFile(t, "deploy/alerts.yml")+projectFile(t, "docs/operating.md"), -1)
	require.NotEmpty(t, names)
	for _, name := range names {
		require.Regexp(t, `(?m)^(# TYPE )?`+name+`[ {]`, metrics)
	}
	needs(t, "promtool")
	shell(t, `promtool check rules "$RULES"; promtool check metrics <"$METRICS"`, "RULES="+filepath.Join(rig.Root(), "deploy/alerts.yml"), "METRICS="+rig.WriteFile(t, "metrics", metrics))
}
