//go:build linux

// Package bench measures swapd beside Kafka Streams and the machine's own limits. scripts/bench.sh runs it.
package bench

import (
	"flag"
	"fmt"
	"log"
	"math"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/stretchr/testify/require"

	"swapd/test/rig"
)

var (
	lines   = flag.Int("lines", 0, "how many lines there are")
	records = flag.Int("records", 30_000_000, "how many records the backlog has, and never fewer than there are lines")
	only    = flag.String("only", "", "a pattern for the names of the measures to take")
	peer    = flag.String("peer", "", "the class path of the Kafka Streams application")
	postTo  = flag.String("post-to", "", "be the bare HTTP client of this sink, and nothing else")
)

func TestMain(m *testing.M) {
	switch flag.Parse(); {
	case *postTo != "":
		if err := runBareClient(*postTo); err != nil {
			log.Fatal(err)
		}
	case *lines == 0:
		fmt.Println("The benchmark runs through scripts/bench.sh.")
	default:
		rig.Main(m)
	}
}

type bench struct {
	t     *testing.T
	kafka *rig.Kafka
	feed
	// heap is swapd's after the mixed feed's first backlog.
	heap     float64
	inMemory streamsFigures
	table    *[]string
}

func TestBenchmark(t *testing.T) {
	*records = max(*records, *lines)
	b := (&bench{t: t, kafka: rig.NewKafka(t), table: new([]string)}).prepare(mixedFeed())

	for _, measure := range []struct {
		name string
		take func()
	}{
		{"", b.ingest}, {"streams", b.streamsInMemory}, {"footprint", b.footprint}, {"rocksdb", b.streamsWithRocksDB},
		{"uniform", b.uniform}, {"avro", b.avro}, {"joined", b.joined}, {"partitions", b.manyPartitions}, {"radius", b.radius},
		{"steady", b.steady}, {"restart", b.restart}, {"upgrade", b.upgrade}, {"idle", b.idle}, {"", b.showAllPhones},
		{"catching-up", b.checkLatencyInBacklog}, {"check", b.checkRate}, {"latency", b.checkLatency}, {"events", b.eventLatency},
		{"watchlist", b.watchlistSize}, {"watchlist", b.watchlistIngest}, {"delivery", b.delivery}, {"cluster", b.clusterOfOne},
		{"import", b.importFile},
	} {
		if measure.name == "" || regexp.MustCompile(*only).MatchString(measure.name) {
			syscall.Sync() // What the broker has left unwritten of an earlier measure would hold up this one's commits.
			measure.take()
		}
	}
	b.verify()
	fmt.Printf("\n%s lines, %s records\n\n| Measure | swapd | Beside | Ratio |\n|---|---|---|---|\n%s\n\n", count(float64(*lines)), count(float64(*records)), strings.Join(*b.table, "\n"))
}

func (b *bench) row(cells ...string) {
	row := "| " + strings.Join(append(cells, "", "")[:4], " | ") + " |"
	*b.table = append(*b.table, row)
	fmt.Fprintln(os.Stderr, time.Now().Format(time.TimeOnly), row)
}

func count(n float64) string         { return humanize.Comma(int64(n)) }
func perSecond(rate float64) string  { return count(math.Round(rate/100)*100) + "/s" }
func percent(a, b float64) string    { return fmt.Sprintf("%.0f%%", 100*a/b) }
func seconds(d time.Duration) string { return fmt.Sprintf("%.2f s", d.Seconds()) }

func percentiles(samples []time.Duration) string {
	slices.Sort(samples)
	ms := func(q float64) float64 { return samples[int(q*float64(len(samples)-1))].Seconds() * 1000 }
	return fmt.Sprintf("p50 %.1f ms, p99 %.1f ms", ms(.5), ms(.99))
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// inTurns measures two rates in turns, and returns the median of each. A shared host changes its speed within minutes.
func inTurns(measureOurs, measureTheirs func() float64) (ours, theirs float64) {
	return inRounds(3, measureOurs, measureTheirs)
}

func inRounds(rounds int, measureOurs, measureTheirs func() float64) (ours, theirs float64) {
	var allOurs, allTheirs []float64
	for round := range rounds {
		syscall.Sync()
		allOurs = append(allOurs, measureOurs())
		syscall.Sync()
		allTheirs = append(allTheirs, measureTheirs())
		fmt.Fprintf(os.Stderr, "  round %d: %s beside %s\n", round+1, perSecond(allOurs[round]), perSecond(allTheirs[round]))
	}
	return median(allOurs), median(allTheirs)
}

func timed(work func()) time.Duration {
	start := time.Now()
	work()
	return time.Since(start)
}

// figure reads the number that follows a label in some text.
func (b *bench) figure(text, label string) float64 {
	m := regexp.MustCompile(`(?m)^` + label + `\s+([\d.e+]+)`).FindStringSubmatch(text)
	require.NotNil(b.t, m, "no %s in %s", label, text)
	value, err := strconv.ParseFloat(m[1], 64)
	require.NoError(b.t, err)
	return value
}

func (b *bench) procFile(pid int, name string) string {
	data, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, name))
	require.NoError(b.t, err)
	return string(data)
}

// resident is a process's own memory in bytes, without the file pages that the kernel may drop.
func (b *bench) resident(pid int) float64 {
	return 1024 * b.figure(b.procFile(pid, "status"), "RssAnon:")
}

// catchUp waits until swapd has stored all that has been published.
func (b *bench) catchUp() {
	published := rig.Stamp(time.Now())
	for deadline := time.Now().Add(time.Hour); ; time.Sleep(20 * time.Millisecond) {
		through := rig.Each(b.server.Status().Items("partitions"), "readThrough")
		if len(through) >= b.partitions && slices.Min(through) >= published {
			return
		}
		require.True(b.t, time.Now().Before(deadline))
	}
}

// showAllPhones publishes a whole record for each line that has never shown a phone, so that check answers about all.
func (b *bench) showAllPhones() {
	var unknown []int
	for line, state := range b.network.lines {
		if state.changed == 0 {
			unknown = append(unknown, line)
		}
	}
	at := b.network.clock + 1
	b.publish(b.topic, len(unknown), func(i int) record {
		b.network.lines[unknown[i]].changed = at
		return record{line: unknown[i], at: at}
	})
	b.catchUp()
}

// sample returns the lines whose answers are compared with the truth: some of all, and some that have swapped.
func (b *bench) sample() (chosen []int) {
	for line, swapped := 0, 0; line < len(b.network.lines); line++ {
		if b.network.lines[line].changed == 0 {
			continue // It has never shown a phone.
		}
		if b.network.lines[line].phone > 0 && swapped < 5000 {
			chosen, swapped = append(chosen, line), swapped+1
		} else if line%(len(b.network.lines)/5000+1) == 0 {
			chosen = append(chosen, line)
		}
	}
	return chosen
}

func (b *bench) verify() {
	b.catchUp()
	b.server.AwaitReady()
	app := b.server.As("app")
	for _, line := range b.sample() {
		answer, err := time.Parse(time.RFC3339, app.Date("device", e164(line)))
		require.NoError(b.t, err, e164(line))
		b.requireTrue(line, answer.UnixMilli())
	}
}

// requireTrue compares the date of a line's latest change of phone with the truth. A watch may make it later.
func (b *bench) requireTrue(line int, answer int64) {
	if truth := b.network.lines[line].changed; b.network.hasWatch(line) {
		require.GreaterOrEqual(b.t, answer, truth, e164(line))
	} else {
		require.Equal(b.t, truth, answer, e164(line))
	}
}
