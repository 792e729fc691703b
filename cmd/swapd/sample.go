package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"swapd/ingest"
	"swapd/internal/node"
)

const maxSample = 100_000

type sampleCommand struct {
	File    string       `arg:"" optional:"" help:"A file to sample in place of a topic; - is standard input."`
	Brokers []string     `placeholder:"HOST:PORT" help:"Kafka brokers."`
	Topic   string       `default:"network.attach" placeholder:"NAME" help:"Topic to sample (network.attach)."`
	Count   int          `default:"1000" help:"How many records to look at, up to 100000: a topic's latest, or a file's first."`
	Kafka   node.Kafka   `embed:""`
	Records node.Records `embed:""`
	Output  format       `embed:""`
}

func (sampleCommand) Help() string {
	return "It needs no server, stores nothing and commits no offset. Examples:\n\n" +
		"\tswapd sample --brokers kafka:9092 --topic radius.acct\n\tswapd sample export.csv"
}

func (c *sampleCommand) Run(s *session) error {
	switch {
	case c.File == "" && len(c.Brokers) == 0:
		return usageError{errors.New("name a file, or a topic with --brokers and --topic")}
	case c.Count < 1 || c.Count > maxSample:
		return usageError{errors.New("--count must be from 1 to 100000")}
	}
	sample, err := c.take(s)
	switch {
	case err != nil:
		return err
	case sample.Records == 0:
		return errors.New("there are no records to look at")
	case c.Output.JSON:
		return printJSON(s, sample)
	}
	share := sample.FieldPercent
	summary := table{
		{"Records", fmt.Sprintf("%d, %s, like the format %s", sample.Records, sample.Encoding, sample.Format)},
		{"Read as", fmt.Sprintf("%d attaches, %d skipped", sample.Attaches, sample.Skipped)},
		{"Fields", fmt.Sprintf("msisdn %d%%, imei %d%%, imsi %d%%, time %d%%", share.MSISDN, share.IMEI, share.IMSI, share.Time)},
	}
	if share.Time > 0 {
		summary.add("Lateness", fmt.Sprintf("median %v, at most %v",
			time.Duration(sample.MedianLatenessMillis)*time.Millisecond, time.Duration(sample.MaxLatenessMillis)*time.Millisecond))
	}
	for _, key := range sample.UnknownKeys {
		summary.add("Unknown key", key.Path+" looks like "+key.Field)
	}
	for _, reason := range slices.Sorted(maps.Keys(sample.Problems)) {
		summary.add("Problem", fmt.Sprintf("%d × %s", sample.Problems[reason], reason))
	}
	summary.add("Flags to add", cmp.Or(strings.Join(sample.Flags, " "), "none"))
	return summary.print(s, "")
}

func (c *sampleCommand) take(s *session) (ingest.Sample, error) {
	name, _, _ := strings.Cut(c.Topic, "=")
	dialect, err := c.Records.Dialect(name, "")
	if err != nil {
		return ingest.Sample{}, usageError{err}
	}
	if c.File != "" {
		file, _, err := s.open(c.File)
		if err != nil {
			return ingest.Sample{}, err
		}
		defer func() { _ = file.Close() }()
		return ingest.SampleFile(file, dialect, c.Count)
	}
	topics := []ingest.Topic{{Name: name, Dialect: dialect}}
	if err := c.Kafka.AddSchemas(topics, nil); err != nil {
		return ingest.Sample{}, usageError{err}
	}
	client, err := c.Kafka.Client(c.Brokers, name)
	if err != nil {
		return ingest.Sample{}, err
	}
	defer client.Close()
	return ingest.SampleTopic(s.ctx, client, topics[0], c.Count)
}
