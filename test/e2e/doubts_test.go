package e2e

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

const inDoubt = "SERVICE_NOT_APPLICABLE"

// answers returns what check says of a line's device and of its SIM.
func answers(s *rig.Server, number string) string {
	return s.App.Check("device", number) + " " + s.App.Check("sim", number)
}

// withMember returns a record with one more member.
func withMember(record, member string) string { return "{" + member + "," + record[1:] }

func post(c rig.Caller, records ...string) rig.JSON {
	c.T.Helper()
	return c.Post("/ingest/v1/attaches", strings.Join(records, "\n")).Want(200).Body
}

func metricsOf(t *testing.T, s *rig.Server) string {
	return string(rig.Caller{T: t, URL: s.AdminURL}.Get("/metrics").Body)
}

func TestARecordWithAnUnreadableIMEIKeepsItsSIM(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	spellings := []string{`"0"`, `"unknown"`, `"A1000012345678"`, `"3500000012345"`, `"00:1a:2b:3c:4d:5e"`, `0`, `false`, `{}`}
	for i, imei := range spellings {
		number := rig.Number(10 + i)
		s.App.Ingest(rig.Attach(number, 1, 1, longAgo))
		s.App.Subscribe("sim", number, sink.URL, "")
		outcome := post(s.App, withMember(rig.Attach(number, 0, 2, time.Now()), `"imei":`+imei))
		require.Equal(t, "1 []", outcome.Get("accepted")+" "+outcome.Get("rejected"), imei)
		require.Contains(t, outcome.Get("partial.0.reason"), "imei")
		require.Equal(t, inDoubt+" true", answers(s, number), imei)
	}
	sink.Await(len(spellings))
	require.Equal(t, strconv.Itoa(len(spellings)), s.Status().Get("partial"))
	require.Contains(t, s.CLI("rejects"), "partial, the rest was kept")

	s.App.Ingest(settled, withMember(rig.Attach(line, 1, 0, time.Now()), `"imsi":"000000000000000"`))
	require.Equal(t, "false false", answers(s, line), "an IMSI of zeros is no SIM swap")
	require.Contains(t, s.Feed("msisdn,imei,imsi,time\n"+line+",n/k,001010000000002,"+rig.Stamp(time.Now()), "import", "-"), "1 were partial")
	require.Equal(t, "false true", answers(s, line))
}

func TestADoubtRefusesOneLineUntilItIsSettled(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	s.App.Ingest(settled, rig.Attach(other, 1, 1, longAgo))
	withoutZone := strings.NewReplacer(`Z"`, `"`).Replace
	post(s.App, withoutZone(rig.Attach(line, 1, 2, time.Now())), withoutZone(rig.Attach(other, 1, 1, time.Now())))

	for range 2 {
		s.App.Post("/sim-swap/v2/check", rig.About(line)).WantError(422, inDoubt, "could not be read")
		require.Equal(t, inDoubt, s.App.Date("sim", line))
		require.Equal(t, "false "+inDoubt, answers(s, line))
		require.Equal(t, "false false", answers(s, other))
		require.Contains(t, s.CLI("line", line), "may have shown another SIM")
		require.Equal(t, "1", s.Status().Get("linesInDoubt"))
		s.Crash()
	}
	s.App.Ingest(newPhone(1))
	require.Equal(t, "false false", answers(s, line))
	require.Equal(t, "0", s.Status().Get("linesInDoubt"))
}

func TestAnOlderAttachDoesNotSettleADoubtIfTheProbesClockIsAhead(t *testing.T) {
	t.Parallel()
	s, at := rig.Start(t), time.Now().Add(2*time.Minute)
	for i, member := range []string{`"imei":"3500?"`, `"imei":3500?`, `"old_imei":"1","new_imei":3500?`} {
		number := rig.Number(10 + i)
		s.App.Ingest(rig.Attach(number, 1, 1, longAgo))
		post(s.App, withMember(rig.Attach(number, 0, 0, at), member))
		s.App.Ingest(rig.Attach(number, 1, 1, at.Add(-time.Second)))
		require.Equal(t, inDoubt, s.App.Check("device", number), member)
		s.App.Ingest(rig.Attach(number, 1, 1, at.Add(time.Second)))
		require.Equal(t, "false", s.App.Check("device", number), member)
	}
}

func TestADoubtCountsOnlyWithinTheWindowAndNeverHidesAYes(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	s.App.Ingest(settled, withMember(rig.Attach(line, 0, 2, rig.Ago(2*day)), `"imei":"000000000000000"`))
	within := func(hours int) string {
		body := s.App.Post("/device-swap/v1/check", aboutLine(`"maxAge":`+strconv.Itoa(hours))).Body
		return body.Get("swapped") + body.Get("code")
	}
	require.Equal(t, []string{"false", inDoubt, "true"}, []string{within(24), within(72), within(2400)})
}

func TestKafkaClusterNodesAgreeOnDoubtsAndOnAClientsFaults(t *testing.T) {
	t.Parallel()
	c := newCluster(t, rig.NewKafka(t))
	a, b := c.start("--max-lag", "1s"), c.start("--max-lag", "1s")
	a.App.Ingest(settled, rig.Attach(other, 1, 1, longAgo))
	post(a.App, withMember(rig.Attach(line, 0, 2, time.Now()), `"imei":"0"`))
	b.App.AwaitCheck("sim", line, "true")
	b.App.AwaitCheck("device", other, "false")
	require.NotEqual(t, "false", b.App.Check("device", line))

	post(a.App, slices.Repeat([]string{"nonsense"}, 20)...)
	rig.Await(t, "the other node knows of the fault", func() bool { return strings.Contains(b.Status().Get("reason"), "source http:app") })
	b.App.Ingest(newPhone(1))
	a.App.AwaitCheck("device", other, "false")
}

func TestStrictRefusesWhatIsOtherwiseADeliberateNo(t *testing.T) {
	t.Parallel()
	for strict, want := range map[bool][]string{false: {"false", "false", "false"}, true: {inDoubt, inDoubt, "UNAVAILABLE"}} {
		s, healthy := rig.Start(t, "--strict="+strconv.FormatBool(strict)), rig.Number(3)
		s.Feed(rig.Attach(other, 1, 1, rig.Ago(day)), "import", "--baseline", "-")
		s.App.Ingest(settled, rig.Attach(healthy, 1, 1, longAgo), withMember(rig.Attach(line, 0, 1, time.Now()), `"imei":"000000000000000"`))
		got := []string{s.App.Check("device", other), s.App.Check("device", line)}
		require.Equal(t, "false", s.App.Post("/device-swap/v1/check", `{"phoneNumber":"`+other+`","maxAge":23}`).Body.Get("swapped"))
		require.Equal(t, "false false", answers(s, healthy))
		require.Equal(t, !strict, strings.Contains(s.CLI("status"), "placeholder"))
		require.Equal(t, !strict, strings.Contains(s.CLI("status"), "baseline"))

		backup := filepath.Join(t.TempDir(), "backup")
		s.CLI("backup", backup)
		s.Stop()
		s.CLI("restore", backup, "--force")
		s.Start()
		require.Equal(t, want, append(got, s.App.Check("device", healthy)))
		require.Contains(t, s.CLI("status"), "restored")
		s.CLI("accept-gap")
		s.Crash()
		require.Equal(t, "false false", answers(s, healthy))
		require.NotContains(t, s.CLI("status"), "restored")
	}
}

func TestASecondBaselineWithAnotherPhoneIsASwapAndAnEvent(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	file := func(phone, sim int) string {
		return fmt.Sprintf("msisdn,imei,imsi\n%s,35%012d0,00101%010d\n", line, phone, sim)
	}
	phones, watches := rig.WriteFile(t, "phones.csv", file(1, 1)), rig.WriteFile(t, "watches.csv", file(9, 9))
	s.App.Subscribe("device", line, sink.URL, "")
	for range 2 {
		s.CLI("import", "--baseline", phones, watches)
		require.Equal(t, "false false", answers(s, line))
	}
	s.Feed(file(2, 1), "import", "--baseline", "-")
	require.Equal(t, "true false", answers(s, line))
	sink.Await(1)
}

func TestAWindowCannotReachBackPastAPurge(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	s.App.Ingest(settled, rig.Attach(line, 2, 1, rig.Ago(8*day)))
	s.Args = []string{"--monitored-days", "7"}
	s.Crash()
	rig.Await(t, "the swap is purged", func() bool { return rig.JSON(s.CLI("line", line, "--json")).Get("latestDeviceChange") == "" })
	s.Args = []string{"--monitored-days", "90"}
	s.Crash()
	s.App.Post("/device-swap/v1/check", rig.About(line)).WantError(400, "OUT_OF_RANGE", "168 or less")
	require.Equal(t, "false", s.App.Post("/device-swap/v1/check", aboutLine(`"maxAge":168`)).Body.Get("swapped"))
}
