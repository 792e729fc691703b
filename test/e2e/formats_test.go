package e2e

import (
	"compress/gzip"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kgo"

	"swapd/test/rig"
)

var writeFormat = flag.String("write-format", "", "add the samples of a new format version to testdata/formats")

// sample is data as some version stored it: a backup, which holds the data file, or a cluster's topics.
// The samples of a released format never change.
type sample struct {
	Backup             []byte   `json:"backup,omitempty"`
	Commands, Attaches [][]byte `json:",omitempty"`
	// AttachKeys has the key of each of Attaches, from format 2 on.
	AttachKeys [][]byte `json:",omitempty"`

	ClientSecret, WebhookSecret, Subscription, SwappedAt string
	// Endpoint is set from format 2 on.
	Endpoint string `json:",omitempty"`
}

const (
	sampleSink = "http://127.0.0.1:1/events" // Only ever reached through the test's own proxy.
	lifetime   = "876000h"
)

func (d *sample) flags(proxy *rig.Sink) []string {
	flags := []string{"--sink-proxy", proxy.URL, "--retry-for", lifetime, "--keep-dead", lifetime}
	if d.Endpoint != "" {
		flags = append(flags, "--keep-events", lifetime, "--imsi-prefix", "00101", "--imsi-wait", lifetime)
	}
	return flags
}

// fill stores one of everything that format 1 has.
func (d *sample) fill(t *testing.T, s *rig.Server, proxy *rig.Sink) {
	proxy.Status(503)
	secrets := rig.JSON(s.CLI("client", "add", "app", "--purpose", fraud+"=consent"))
	d.ClientSecret, d.WebhookSecret = secrets.Get("client_secret"), secrets.Get("webhook_secret")
	s.CLI("client", "add", "removed")
	s.CLI("client", "remove", "removed")
	d.Subscription = s.App.Post(deviceSubscriptions, rig.Subscription("device", line, sampleSink, "", credential("sink-token", time.Now().AddDate(100, 0, 0)))).Want(201).Body.Get("id")
	swap := time.Now()
	d.SwappedAt = rig.Stamp(swap)
	s.App.Ingest(settled, rig.Attach(line, 2, 2, rig.Ago(day)), rig.Attach(line, 3, 2, swap))
	swapMany(s.App, 1, 1)
	s.Feed("msisdn,imei\n"+other+",350000000000010\n", "import", "--baseline", "-")
	s.App.Post("/ingest/v1/subscribers", aboutLine(`"name":"Ann Lee"`)).Want(200)
	setConsent(s, "app", "granted", `,"apis":"sim-swap"`)
	addCampaign(s, "prepaid", 100, 100*365*day)
	reportUsage(s.App, startSession(s.App, sampleSink, 10).Want(201).Body.Get("sessionId"), 7_000_000, `,"deregistered":true`)
	s.CLI("erase", rig.Number(0))
	rig.Await(t, "both events have failed once", func() bool {
		attempts := rig.Each(deliveries(s), "attempts")
		return len(attempts) == 2 && !slices.Contains(attempts, "0")
	})
}

func (d *sample) requireWhole(t *testing.T, s *rig.Server, proxy *rig.Sink) {
	registered := app{t: t, server: s, name: "app", secret: d.ClientSecret}
	c := registered.caller(registered.token("grant_type", "client_credentials"))
	require.Equal(t, d.WebhookSecret, c.Get("/webhooks/v1/secret").Body.Get("webhook_secret"))
	require.Equal(t, d.SwappedAt+" null SERVICE_NOT_APPLICABLE", c.Date("device", line)+" "+c.Date("device", other)+" "+c.Date("device", rig.Number(0)))
	require.Equal(t, []string{"35000000000001", "35000000000002", "35000000000003"}, rig.Each(rig.JSON(s.CLI("line", line, "--json")).Items("history"), "imei"))
	require.Equal(t, "ACTIVE", c.Get(deviceSubscriptions+"/"+d.Subscription).Body.Get("status"))
	require.Equal(t, "true", c.Post("/kyc-match/v0.4/match", aboutLine(`"name":"Ann Lee"`)).Body.Get("nameMatch"))
	require.Equal(t, "true PENDING", consentStates(c))
	require.Equal(t, "93", campaignStatus(c).Get("remainingDataVolume"))
	var told []string
	for _, r := range proxy.AwaitRequests(2) {
		told = append(told, r.Event.Get("time")+r.Header.Get("Authorization")+r.Event.Get("reason"))
	}
	require.ElementsMatch(t, []string{d.SwappedAt + "Bearer sink-token", "USER_DEREGISTERED"}, told)
	if d.Endpoint != "" {
		d.requireFormat2(t, s, c)
	}
}

// The lines of format 2's samples.
var (
	partialLine, watchLine, doubtedLine, provisionedLine = rig.Number(21), rig.Number(22), rig.Number(23), rig.Number(24)
	// editedLine gets one record at a time, so that the journal has edits of its run.
	editedLine = rig.Number(25)
	// cutLine has lost its older provisioning, with a swap in it.
	cutLine = rig.Number(26)
)

const waitingSIM = 99

// fillFormat2 stores one of everything that format 2 adds.
func (d *sample) fillFormat2(s *rig.Server) {
	d.Endpoint = s.App.Post("/webhooks/v1/endpoints", `{"url":"`+sampleSink+`/registered","auth":{"type":"basic","username":"u","password":"p"}}`).Want(201).Body.Get("id")
	s.App.Do("PUT", "/watchlists/v1/customers", `{"sink":"none","kinds":["sim"]}`).Want(201)
	s.App.Post("/watchlists/v1/customers/numbers", `{"add":["`+provisionedLine+`","`+partialLine+`"]}`).Want(200)
	hour := func(h int) time.Time { return sampleEpoch.Add(time.Duration(h) * time.Hour) }
	s.App.Ingest(rig.Attach(partialLine, 1, 21, hour(0)), rig.Attach(partialLine, 1, 21, hour(1)), rig.Attach(partialLine, 0, 21, hour(2)), rig.Attach(partialLine, 1, 0, hour(3)))
	for h := 0; h < 40; h += 4 {
		s.App.Ingest(rig.Attach(watchLine, 1, 22, hour(h)), rig.Attach(watchLine, 2, 32, hour(h+1)), rig.Attach(watchLine, 0, 22, hour(h+2)), rig.Attach(watchLine, 0, 32, hour(h+3)))
	}
	for h, shown := range []struct{ phone, sim int }{{0, 25}, {1, 25}, {0, 25}, {1, 0}, {0, 25}} {
		s.App.Ingest(rig.Attach(editedLine, shown.phone, shown.sim, hour(h)))
	}
	s.App.Ingest(withMember(rig.Attach(doubtedLine, 1, 23, hour(0)), `"probe":"mme-1"`), rig.Attach("", 5, waitingSIM, hour(0)))
	s.App.Post("/ingest/v1/attaches", `{"msisdn":"`+doubtedLine+`","imei":"?"}`).Want(200)
	s.App.Post("/ingest/v1/sims", rig.Attach(provisionedLine, 0, 24, time.Now())).Want(200)
	churn := []string{onCutLine("add", 26, 0), onCutLine("add", 36, 1)}
	for h := 2; h < 70; h++ {
		churn = append(churn, onCutLine("remove", 100+h, h))
	}
	churn = append(churn, onCutLine("baseline", 26, 100), onCutLine("add", 36, 130))
	s.App.Post("/ingest/v1/sims", strings.Join(churn, "\n")).Want(200)
	rig.Await(s.App.T, "the watchlist's event is logged", func() bool { return len(loggedEvents(s.App)) == 1 })
}

var sampleEpoch = time.Date(2026, 1, 2, 0, 0, 0, 0, time.UTC)

func onCutLine(event string, sim, hour int) string {
	return withMember(rig.Attach(cutLine, 0, sim, sampleEpoch.Add(time.Duration(hour)*time.Hour)), `"event":"`+event+`"`)
}

func loggedEvents(c rig.Caller) []string {
	return rig.Each(c.Get("/webhooks/v1/events?status=logged").Want(200).Body.Items("events"), "event.data.phoneNumber")
}

func (d *sample) requireFormat2(t *testing.T, s *rig.Server, c rig.Caller) {
	require.Equal(t, "u", c.Get("/webhooks/v1/endpoints/"+d.Endpoint).Want(200).Body.Get("auth.username"))
	require.Equal(t, `["`+partialLine+`","`+provisionedLine+`"]`, c.Get("/watchlists/v1/customers/numbers").Body.Get("numbers"))
	rig.Await(t, "the watchlist's event is logged", func() bool { return slices.Equal(loggedEvents(c), []string{provisionedLine}) })
	stored := func(number, list, field string) []string {
		return rig.Each(rig.JSON(s.CLI("line", number, "--json")).Items(list), field)
	}
	require.Equal(t, []string{"001010000000021", "001010000000021", "001010000000021", ""}, stored(partialLine, "history", "imsi"))
	require.Equal(t, []string{"", "35000000000001", "35000000000001", ""}, stored(editedLine, "history", "imei"))
	require.Equal(t, rig.Stamp(sampleEpoch.Add(4*time.Hour)), stored(editedLine, "history", "time")[3])
	require.Equal(t, rig.Stamp(sampleEpoch.Add(time.Hour)), c.Date("device", editedLine))
	require.Equal(t, rig.Stamp(sampleEpoch.Add(time.Hour)), c.Date("device", watchLine))
	require.Contains(t, stored(watchLine, "history", "time"), rig.Stamp(sampleEpoch.Add(37*time.Hour)))
	require.Equal(t, []string{"device"}, stored(doubtedLine, "doubts", "kind"))
	require.Equal(t, []string{"replace"}, stored(provisionedLine, "history", "event"))
	require.Equal(t, []string{"mme-1"}, rig.Each(s.Status().Items("probes"), "name"))
	require.Equal(t, rig.Stamp(sampleEpoch.Add(130*time.Hour)), c.Date("sim", cutLine))
	s.Feed(onCutLine("baseline", 36, 100), "import", "--kind", "sims", "-") // It takes back that swap.
	require.Equal(t, rig.Stamp(sampleEpoch.Add(time.Hour)), c.Date("sim", cutLine))
	s.Feed(rig.Attach(rig.Number(waitingSIM), 0, waitingSIM, time.Now()), "import", "-")
	require.Equal(t, rig.Stamp(sampleEpoch), c.Date("device", rig.Number(waitingSIM)))
}

func startOnSample(t *testing.T, d *sample, proxy *rig.Sink) (*rig.Server, cluster) {
	c := newCluster(t, rig.NewKafka(t))
	c.feed = "" // The topics are among the settings that a cluster's log holds.
	s := c.node(d.flags(proxy)...)
	c.kafka.CreateTopic(c.commands, 1)
	c.kafka.CreateTopic(c.attaches(), 1)
	for _, command := range d.Commands {
		c.kafka.Produce(c.commands, 0, string(command))
	}
	producer := c.kafka.Producer()
	for i, value := range d.Attaches {
		record := &kgo.Record{Topic: c.attaches(), Value: value}
		if d.AttachKeys != nil {
			record.Key = d.AttachKeys[i]
		}
		require.NoError(t, producer.ProduceSync(t.Context(), record).FirstErr())
	}
	s.Crash()
	return s, c
}

func singleOnSample(t *testing.T, d *sample, proxy *rig.Sink) *rig.Server {
	s := rig.New(t, slices.Concat(rig.LocalSinks, d.flags(proxy))...)
	s.Env = []string{"SWAPD_KEY=" + clusterKey}
	if d.Backup != nil {
		s.CLI("restore", rig.WriteFile(t, "backup", string(d.Backup)))
	}
	s.Crash()
	return s
}

func TestDataOfEveryFormatOpensWhole(t *testing.T) {
	t.Parallel()
	if *writeFormat != "" {
		writeSamples(t)
	}
	paths, _ := filepath.Glob("testdata/formats/*.json.gz")
	require.NotEmpty(t, paths)
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			data, err := os.ReadFile(path)
			require.NoError(t, err)
			unzipped, err := gzip.NewReader(strings.NewReader(string(data)))
			require.NoError(t, err)
			var d sample
			require.NoError(t, json.NewDecoder(unzipped).Decode(&d))
			if proxy := rig.NewSink(t); d.Backup != nil {
				d.requireWhole(t, singleOnSample(t, &d, proxy), proxy)
			} else {
				s, _ := startOnSample(t, &d, proxy)
				s.AwaitStatus("lines", map[bool]string{false: "2", true: "8"}[d.Endpoint != ""])
				d.requireWhole(t, s, proxy)
			}
		})
	}
}

func writeSamples(t *testing.T) {
	file, topics := sample{Endpoint: "not made yet"}, sample{Endpoint: "not made yet"}
	proxy := rig.NewSink(t)
	s := singleOnSample(t, &file, proxy)
	file.fill(t, s, proxy)
	file.fillFormat2(s)
	file.Backup = []byte(s.Admin().Post("/admin/v1/backup", "").Want(200).Body)

	s, c := startOnSample(t, &topics, proxy)
	topics.fill(t, s, proxy)
	topics.fillFormat2(s)
	s.Stop()
	for _, record := range c.kafka.ReadAll(c.commands) {
		topics.Commands = append(topics.Commands, record.Value)
	}
	for _, record := range c.kafka.ReadAll(c.attaches()) {
		topics.Attaches = append(topics.Attaches, record.Value)
		topics.AttachKeys = append(topics.AttachKeys, record.Key)
	}
	for name, d := range map[string]sample{"file": file, "topics": topics} {
		data, err := json.Marshal(d)
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(fmt.Sprintf("testdata/formats/%s-%s.json.gz", *writeFormat, name), []byte(gzipped(t, string(data))), 0o600))
	}
}
