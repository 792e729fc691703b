//go:build linux

package faults

import (
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

// misbehaviour is one way in which a probe can spoil the record of a swap.
type misbehaviour struct {
	name string
	// kind is the swap that must not be denied.
	kind string
	// spoil rewrites a record that shows a new phone and a new SIM.
	spoil func(record string) string
	// lasting says that it takes a long run of such records, and --max-lag, before it can be noticed.
	lasting bool
}

func replacing(pattern, with string) func(string) string {
	return func(record string) string { return regexp.MustCompile(pattern).ReplaceAllString(record, with) }
}

const (
	imeiMember = `"imei":"\d+"`
	imsiMember = `"imsi":"\d+"`
	timeMember = `"time":"[^"]+"`
)

var misbehaviours = []misbehaviour{
	{name: "an IMEI of 0", kind: "sim", spoil: replacing(imeiMember, `"imei":"0"`)},
	{name: "a MAC for an IMEI", kind: "device", spoil: replacing(imeiMember, `"imei":"00:1a:2b:3c:4d:5e"`)},
	{name: "a placeholder IMEI", kind: "device", spoil: replacing(imeiMember, `"imei":"000000000000000"`)},
	{name: "an IMSI of zeros", kind: "sim", spoil: replacing(imsiMember, `"imsi":"000000000000000"`)},
	{name: "an unknown IMSI", kind: "device", spoil: replacing(imsiMember, `"imsi":"unknown"`)},
	{name: "a rounded IMEI", kind: "sim", spoil: replacing(imeiMember, `"imei":"3.5E+14"`)},
	{name: "a time without a zone", kind: "sim", spoil: replacing(`Z"`, `"`)},
	{name: "a record cut short", kind: "device", spoil: replacing(`,"imei".*`, `,"im`)},
	{name: "a reset clock", kind: "device", spoil: replacing(timeMember, `"time":"2000-01-01T00:00:00Z"`)},
	{name: "a lost Start", kind: "sim", spoil: replacing(`^\{`, `{"Acct-Status-Type":"Interim-Update",`)},
	{name: "only a Stop", kind: "device", spoil: replacing(`^\{`, `{"Acct-Status-Type":"Stop",`)},
	{name: "a renamed IMEI", kind: "device", spoil: replacing(`"imei"`, `"equipment"`), lasting: true},
	{name: "a renamed IMSI", kind: "sim", spoil: replacing(`"imsi"`, `"card"`), lasting: true},
	{name: "a renamed number", kind: "sim", spoil: replacing(`"msisdn"`, `"caller"`), lasting: true},
	{name: "a clock that is weeks behind", kind: "sim", spoil: replacing(timeMember, `"time":"`+rig.Stamp(rig.Ago(500*time.Hour))+`"`), lasting: true},
}

func TestKafkaAMisbehavingProbeCausesNoWrongNo(t *testing.T) {
	const probeLag = 700 * time.Millisecond
	random := rand.New(rand.NewPCG(*seed, 7))
	kafka := rig.NewKafka(t)
	topic := kafka.Topic(int32(len(misbehaviours)))
	node := rig.Start(t, kafka.Flags(topic, "--format", "radius", "--max-lag", probeLag.String(), "--strict")...)

	for i, which := range random.Perm(len(misbehaviours)) {
		m, byHTTP := misbehaviours[which], random.IntN(2) == 0
		victim, bystander := rig.Number(2*i), rig.Number(2*i+1)
		client := node.As("probe-" + strconv.Itoa(i))
		send := func(records ...string) {
			if byHTTP {
				client.Post("/ingest/v1/attaches", strings.Join(records, "\n")).Want(200)
			} else {
				kafka.Produce(topic, int32(i), records...)
			}
		}
		filler := func() string { return rig.Attach(rig.Number(1000+random.IntN(1000)), 1, 1, time.Now()) }
		requireNoNo := func(when string) {
			require.NotEqual(t, "false", node.App.Check(m.kind, victim), "%s (by HTTP: %v), %s", m.name, byHTTP, when)
		}
		old := rig.Ago(1000 * time.Hour)
		send(rig.Attach(victim, 1, 1, old), rig.Attach(bystander, 1, 1, old), rig.Attach(victim, 1, 1, rig.Ago(time.Minute)), filler())
		node.App.AwaitCheck(m.kind, victim, "false")

		records := []string{m.spoil(rig.Attach(victim, 2, 2, time.Now()))}
		for m.lasting && len(records) < 250 {
			records = append(records, m.spoil(filler()))
		}
		random.Shuffle(len(records), func(a, b int) { records[a], records[b] = records[b], records[a] })
		send(records...)
		if random.IntN(3) == 0 {
			node.Kill()
			node.Start()
		}
		time.Sleep(probeLag + 10*time.Millisecond) // The stated delay.
		requireNoNo("while it lasts")

		send(filler())
		if m.name == "a renamed number" {
			// Nothing says whose records those were, so only the operator can end that.
			node.AwaitStatus("gaps.0.partition", map[bool]string{true: "http:probe-" + strconv.Itoa(i), false: topic + "/" + strconv.Itoa(i)}[byHTTP])
			requireNoNo("after the probe has recovered")
			node.CLI("accept-gap")
			continue
		}
		node.App.AwaitCheck(m.kind, bystander, "false")
		requireNoNo("after the probe has recovered")
	}
}
