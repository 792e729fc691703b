package e2e

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

func TestEraseSaysWhetherItKnewTheNumber(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	require.Contains(t, s.CLI("erase", line), "Nothing is stored")
	require.Equal(t, "true", rig.JSON(s.CLI("erase", line, "--json")).Get("unknown"))
	for what, store := range map[string]func(){
		"an attach":      func() { s.App.Ingest(settled) },
		"a doubt":        func() { s.App.Post("/ingest/v1/attaches", aboutLine(`"imei":"?"`)).Want(200) },
		"a subscription": func() { s.App.Subscribe("sim", line, rig.NewSink(t).URL, "") },
		"a subscriber":   func() { s.App.Post("/ingest/v1/subscribers", aboutLine(`"name":"Ann Lee"`)).Want(200) },
		"a consent":      func() { setConsent(s, "bank", "denied", "") },
	} {
		store()
		require.Contains(t, s.CLI("erase", line), "Erased +44", what)
		require.Contains(t, s.CLI("erase", line), "Nothing is stored", what)
	}
}

func TestBaselineRowsWithoutEffectAreNotCountedAsImported(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	s.App.Ingest(rig.Attach(line, 1, 1, rig.Ago(time.Minute)))
	rows := "msisdn,imei,imsi\n" + line + ",350000000000010,001010000000001\n" + other + ",350000000000028,001010000000002\n" + other + ",350000000000036,001010000000003\n"
	require.Regexp(t, `^2 attaches imported.* 1 had no effect.*--as-of`, s.Feed(rows, "import", "--baseline", "-"))
	require.Equal(t, "true", s.App.Check("device", line))
	require.Regexp(t, `^1 attaches imported`, s.Feed(rig.Attach(line, 1, 1, rig.Ago(300*time.Hour)), "import", "--baseline", "-"))
	require.Equal(t, "false", s.App.Check("device", line))
	require.Regexp(t, `^0 attaches imported.* 3 had no effect`, s.Feed(rows, "import", "--baseline", "-"))

	sims := "msisdn,imsi\n" + rig.Number(7) + ",001010000000007\n"
	require.NotContains(t, s.Feed(sims, "import", "--kind", "sims", "--baseline", "-"), "no effect")
	require.Regexp(t, `^0 sims imported.* 1 had no effect`, s.Feed(sims, "import", "--kind", "sims", "--baseline", "-"))
}

func TestStatusCountsSkippedRecordsAndSaysWhatToDo(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	require.Regexp(t, `Skipped records +0`, s.CLI("status"))
	s.App.Post("/ingest/v1/attaches?format=radius", withMember(settled, `"Acct-Status-Type":"Stop"`)).Want(200)
	s.App.Ingest(withMember(settled, `"probe":"mme-1"`))
	require.Regexp(t, `(?s)Skipped records +1.*To do +the records of probe mme-1 are .* Check the probe's clock`, s.CLI("status"))
}

func TestDeliveriesAndReplayRefuseAClientThatDoesNotExist(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	s.CLI("client", "add", "bank")
	for _, command := range []string{"deliveries", "replay"} {
		s.CLI(command, "--client", "bank")
		require.Contains(t, s.Try("", command, "--client", "bnak").Err, `no client is called "bnak"`)
	}
}

func TestRestoreReplacesDataOnlyWithABackupThatTheKeyOpens(t *testing.T) {
	t.Parallel()
	const key = "SWAPD_KEY=" + clusterKey
	backupOf := func(env ...string) (*rig.Server, string) {
		s := rig.New(t)
		s.Env = env
		s.Start()
		backup := filepath.Join(t.TempDir(), "backup")
		s.CLI("backup", backup)
		s.App.Ingest(settled)
		s.Stop()
		return s, backup
	}
	restore := func(s *rig.Server, env []string, args ...string) rig.Result {
		return rig.Run(t, "", env, append([]string{"restore", "--force", "--data", s.Data}, args...)...)
	}
	requireRefused := func(s *rig.Server, env []string, args ...string) {
		t.Helper()
		before, err := os.ReadFile(filepath.Join(s.Data, "swapd.db"))
		require.NoError(t, err)
		result := restore(s, env, args...)
		require.Equal(t, 1, result.Code)
		require.Contains(t, result.Err, "nothing was replaced")
		after, err := os.ReadFile(filepath.Join(s.Data, "swapd.db"))
		require.NoError(t, err)
		require.True(t, bytes.Equal(before, after))
	}
	inFile, ofFile := backupOf()
	inEnv, ofEnv := backupOf(key)

	requireRefused(inFile, nil, ofEnv)
	requireRefused(inFile, nil, ofFile, "--key-file", filepath.Join(t.TempDir(), "missing"))
	requireRefused(inEnv, []string{key}, ofFile)
	requireRefused(inEnv, nil, ofFile)
	require.Zero(t, restore(inEnv, nil, ofEnv).Code, "the server's key need not be at hand")

	require.Contains(t, restore(rig.New(t), nil, ofEnv, "--key-file", filepath.Join(inFile.Data, "swapd.key")).Err, "another key", "in a new folder too")

	inFile.CLI("key", "rotate")
	requireRefused(inFile, nil, ofFile)
	result := restore(inFile, []string{key}, ofFile, "--key-file", filepath.Join(inFile.Data, "swapd.key.1"))
	require.Regexp(t, `(?s)^Restored.*Swaps since the backup are gone.*Subscriptions`, result.Out, result.Err)
}
