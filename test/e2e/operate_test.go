package e2e

import (
	"bytes"
	"encoding/binary"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

func startDemo(t *testing.T, flags ...string) *rig.Server {
	s := rig.New(t, append([]string{"--kafka-listen", rig.FreeAddress()}, flags...)...)
	s.Verb = "demo"
	s.Start()
	s.AwaitOutput("Console: ")
	return s
}

func shell(t *testing.T, script string, env ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", script)
	cmd.Env = append(append(os.Environ(), "PATH="+filepath.Dir(rig.Binary)+":"+os.Getenv("PATH")), env...)
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s\n%s", script, out)
	return string(out)
}

func TestTheDemoTellsItsStoryAndItsCommandsWork(t *testing.T) {
	t.Parallel()
	s := startDemo(t)
	require.Regexp(t, `(?s)lines attach.*"swapped":false.*another phone.*gets the event "`+swapped+`.*"swapped":true.*"added":10.*from the watchlist`, s.Output())
	s.Kill()
	s.Start() // On the data that it has, with a broker that is empty again.
	rig.Await(t, "the story is told again", func() bool { return strings.Count(s.Output(), "Console: ") == 2 })

	needs(t, "curl")
	needs(t, "kcat")
	var answers string
	for _, command := range regexp.MustCompile(`(?m)^  (curl|echo) .*$`).FindAllString(s.Output(), 3) {
		answers += shell(t, command)
	}
	require.Regexp(t, `^{"latestDeviceChange":"20.*"}{"nameMatch":"true"}$`, answers)
	s.AwaitOutput(`gets the event "org.camaraproject.sim-swap-subscriptions.v0.swapped"`)
	s.Stop()
}

func TestATakenPortNamesTheFlagToChange(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { _ = taken.Close() }()
	for _, flag := range []string{"--listen", "--admin-listen", "--kafka-listen"} {
		result := rig.Run(t, "", nil, "demo", "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0", "--kafka-listen", "127.0.0.1:0", flag, taken.Addr().String())
		require.Equal(t, 1, result.Code)
		require.Contains(t, result.Err, "with "+flag)
	}
}

func TestWrongUsageExitsWith2AndSaysWhatToChange(t *testing.T) {
	t.Parallel()
	for args, hint := range map[string]string{
		"frobnicate": "frobnicate", "serve --max-lag soon": "--max-lag", "serve --format avro": "radius", "serve --tls-cert c": "--tls-key",
		"serve --cluster c": "--brokers", "serve --cluster c --brokers 127.0.0.1:1": "SWAPD_CLUSTER_KEY", "serve --field colour=x": "msisdn",
		"serve --time-zone Mars": "Europe/Madrid", "serve --sink-allow lan": "10.0.0.0/8", "demo --listen 0.0.0.0:0": "loopback", "line 12": "international",
		"serve --topic t": "--topic needs --brokers", "serve --retry-for 3w": "72h or 3d", "import --as-of 3d f": "--as-of needs --baseline", "line 07700900001": "leading 0",
	} {
		result := rig.Run(t, "", []string{"SWAPD_DATA=" + t.TempDir()}, strings.Fields(args)...)
		require.Equal(t, 2, result.Code, args)
		require.Contains(t, result.Err, hint)
	}
	result := rig.Run(t, "", nil, "status", "--data", t.TempDir())
	require.Equal(t, 1, result.Code)
	require.Contains(t, result.Err, "no server is running")
	require.Contains(t, rig.Run(t, "", nil, "client", "list", "--data", t.TempDir()).Err, "has no data")
	require.Equal(t, rig.Run(t, "", nil, "version"), rig.Run(t, "", nil, "--version"))
	require.Equal(t, rig.Run(t, "", nil, "--help"), rig.Run(t, "", nil))
}

func TestImportLoadsTheGoodRowsAndTwiceIsHarmless(t *testing.T) {
	t.Parallel()
	s := rig.New(t, "--sim-overlap", "0")
	phones := rig.WriteFile(t, "phones\x1b[2J.csv", "Phone;IMEI\n"+line+";350000000000010\nnobody;350000000000010\n")
	require.Regexp(t, "(?s)Creating the data folder.*--baseline", s.Try("", "import", phones).Err)
	for _, imported := range []string{"1", "0"} { // Before the first start, and then on the running server.
		result := s.Try("", "import", "--baseline", phones)
		require.Equal(t, 1, result.Code)
		require.Contains(t, result.Err, `phones\x1b[2J.csv: line 3: msisdn`)
		require.Contains(t, result.Out, imported+" attaches imported, 1 rejected")
		s.Crash()
		require.Equal(t, "false null", s.App.Check("device", line)+" "+s.App.Date("device", line))
	}

	s.Feed(rig.Attach(line, 1, 0, longAgo), "import", "-")
	require.Equal(t, rig.Stamp(longAgo), s.App.Date("device", line), "a dated export tells what the baseline could not")

	s.Kill()
	back := rig.Ago(time.Hour)
	s.Feed(gzipped(t, rig.Attach(other, 1, 1, rig.Ago(3*time.Hour))+rig.Attach(other, 1, 2, rig.Ago(2*time.Hour))+rig.Attach(other, 1, 1, back)), "import", "-")
	s.Start()
	require.Equal(t, rig.Stamp(back), s.App.Date("sim", other), "a stopped folder is judged with the server's --sim-overlap")

	dry := rig.Run(t, "n,imei,time\n07700900001,35-000000-000001-0,2026-01-02 04:04\n", nil, "import", "--dry-run", "--field", "msisdn=n", "--country-code", "44", "--time-zone", "+01:00", "-")
	require.Equal(t, `{"msisdn":"`+line+`","imei":"35000000000001","time":"2026-01-02T03:04:00.000Z"}`+"\n", dry.Out, dry.Err)
}

func TestABackupRestoresWholeAndNeverOverwritesSilently(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	s.App.Ingest(settled)
	id := s.App.Subscribe("device", line, sink.URL, "")
	backup := filepath.Join(t.TempDir(), "backup")
	s.CLI("backup", backup)
	require.Contains(t, s.Try("", "backup", backup).Err, "--force")
	require.Contains(t, s.Try("", "restore", backup).Err, "--force")
	require.Contains(t, s.Try("", "restore", backup, "--force").Err, "another swapd is using")
	require.Contains(t, s.Try("", "compact").Err, "another swapd is using")

	restored := rig.New(t, append([]string{"--key-file", filepath.Join(s.Data, "swapd.key")}, rig.LocalSinks...)...)
	require.Contains(t, restored.Try("", "restore", rig.WriteFile(t, "other", "not a backup")).Err, "not a whole swapd backup")
	restored.CLI("restore", backup)
	restored.CLI("compact")
	restored.App.Token = s.App.Token
	restored.Start()
	require.Equal(t, rig.Stamp(longAgo), restored.App.Date("device", line))
	restored.App.Ingest(newPhone(2))
	require.Equal(t, id, sink.Await(1)[0].Get("data.subscriptionId"))

	restored.Stop()
	require.NoError(t, os.Truncate(filepath.Join(restored.Data, "swapd.db"), 20000))
	restored.Launch()
	require.Equal(t, 1, restored.AwaitExit())
	require.Contains(t, restored.Output(), "damaged")
}

func TestErasureLeavesNoTraceOfALine(t *testing.T) {
	t.Parallel()
	s, sink, failing := rig.Start(t), rig.NewSink(t), rig.NewSink(t)
	failing.Status(500)
	addCampaign(s, "prepaid", 100, time.Hour)
	s.App.Subscribe("device", line, sink.URL, "")
	s.App.Subscribe("device", line, failing.URL, `,"subscriptionMaxEvents":1`)
	refusing := rig.NewSink(t)
	refusing.Status(410)
	s.App.Subscribe("device", line, refusing.URL, "")
	s.App.Ingest(settled, newPhone(2), rig.Attach(line, 3, 1, time.Now().Add(time.Minute)), rig.Attach(other, 1, 1, longAgo))
	s.App.Post("/ingest/v1/subscribers", `{"phoneNumber":"`+line+`","name":"A"}`).Want(200)
	setConsent(s, "app", "granted", "")
	startSession(s.App, failing.URL, 10).Want(201)
	sink.Await(2)
	failing.AwaitRequests(1)
	rig.Await(t, "there is a dead letter", func() bool { return s.Status().Get("deadLetters") != "0" })
	holds := func() bool {
		file, err := os.ReadFile(filepath.Join(s.Data, "swapd.db"))
		require.NoError(t, err)
		// As text, in a key, in the line table, and as a bare field.
		return bytes.Contains(file, []byte(line[1:])) || bytes.Contains(file, binary.BigEndian.AppendUint64(nil, 447700900001)) ||
			bytes.Contains(file, binary.LittleEndian.AppendUint64(nil, 447700900001)[:7]) || bytes.Contains(file, binary.AppendUvarint(nil, 447700900001))
	}
	require.True(t, holds())

	s.CLI("erase", line)
	require.Equal(t, "SERVICE_NOT_APPLICABLE false", s.App.Check("device", line)+" "+s.App.Check("device", other))
	s.App.Post("/kyc-match/v0.4/match", `{"phoneNumber":"`+line+`","name":"A"}`).WantError(404, "IDENTIFIER_NOT_FOUND")
	require.Equal(t, "100", campaignStatus(s.App).Get("remainingDataVolume"))
	require.Equal(t, "NETWORK_TERMINATED", sink.Await(3)[2].Get("data.terminationReason"))
	failing.Status(200)
	require.ElementsMatch(t, []string{"NETWORK_TERMINATED", ""}, rig.Each(failing.Await(2), "data.terminationReason"), "an ending that was waiting is still told")
	s.Stop()
	s.CLI("compact")
	require.False(t, holds())
}

func TestMonitoredDaysPurgesOldIdentifiers(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	s.App.Ingest(rig.Attach(line, 7, 7, rig.Ago(3*month)), rig.Attach(line, 8, 8, rig.Ago(2*month)), rig.Attach(line, 8, 8, rig.Ago(day)))
	require.Contains(t, s.CLI("line", line), "35000000000007")
	s.Args = []string{"--monitored-days", "30"}
	s.Crash()
	rig.Await(t, "the old phone is forgotten", func() bool { return !strings.Contains(s.CLI("line", line), "35000000000007") })

	s.Args = nil
	s.Crash()
	require.Equal(t, "null", s.App.Date("device", line), "the date is gone, and not just hidden")
	s.App.Ingest(rig.Attach(line, 8, 8, time.Now()))
	require.Equal(t, "false", s.App.Check("device", line))
}
