package audit

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/internal/storage/seal"
)

func TestWhatCannotBeWrittenWaitsAndWhatCannotWaitIsCounted(t *testing.T) {
	dir, log := t.TempDir(), slog.New(slog.DiscardHandler)
	path := filepath.Join(dir, "audit.jsonl")
	l, err := Open(path, seal.NewRing(seal.Key{}))
	require.NoError(t, err)
	require.NoError(t, os.RemoveAll(dir))
	l.Record(Entry{Operation: "first"})
	require.Error(t, l.flush(log))
	for range maxWaiting + 2 {
		l.Record(Entry{Operation: "more"})
	}

	require.NoError(t, os.Mkdir(dir, 0o700))
	require.NoError(t, l.flush(log))
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	lines := strings.Split(strings.TrimSpace(string(data)), "\n")
	require.Len(t, lines, maxWaiting+1)
	require.Contains(t, lines[0], `"first"`)
	require.Contains(t, lines[maxWaiting], `"dropped":3`)
}
