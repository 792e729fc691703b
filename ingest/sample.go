package ingest

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"

	"swapd/ingest/internal/decode"
	"swapd/internal/ident"
	"swapd/internal/kafka/broker"
	"swapd/internal/parse/schema"
	"swapd/internal/parse/sheet"
)

// Sample is what some records of a feed look like, and how to read them.
type Sample struct {
	Records int    `json:"records"`
	Format  string `json:"format"`
	// Encoding is "JSON", "a table", or says what is needed to read the records.
	Encoding string `json:"encoding"`
	// The counts are under Flags, and the percentages are of the attaches.
	Attaches     int            `json:"attaches"`
	Skipped      int            `json:"skipped"`
	Problems     map[string]int `json:"problems"`
	FieldPercent struct {
		MSISDN int `json:"msisdn"`
		IMEI   int `json:"imei"`
		IMSI   int `json:"imsi"`
		Time   int `json:"time"`
	} `json:"fieldPercent"`
	// Lateness is how much older than its Kafka timestamp a record is. For a file, it is the record's age.
	MedianLatenessMillis int64              `json:"medianLatenessMillis"`
	MaxLatenessMillis    int64              `json:"maxLatenessMillis"`
	UnknownKeys          []decode.Candidate `json:"unknownKeys"`
	// Flags are those to add. A word in capitals is for the operator to fill in.
	Flags []string `json:"flags"`
}

// sampler gathers records.
type sampler struct {
	decode.Survey
	published []ident.Millis
	encoding  string
	flags     []string
	// undecoded holds the errors of the records that did not fit their schemas.
	undecoded []string
	// keysAreNumbers counts the Kafka records whose key is a phone number.
	keysAreNumbers int
}

// SampleFile looks at the first records of a file.
func SampleFile(in io.Reader, dialect Dialect, limit int) (Sample, error) {
	s := sampler{encoding: "JSON"}
	file, err := sheet.Open(in, sheet.Options{AnyHeader: true})
	if err != nil {
		return Sample{}, err
	}
	for row, err := range file.Rows {
		if err != nil {
			return Sample{}, err
		}
		if !file.IsJSON {
			s.encoding = "a table"
		}
		s.Add(row.AsJSON(file.Titles))
		s.published = append(s.published, ident.Now())
		if s.Len() == limit {
			break
		}
	}
	return s.report(dialect), nil
}

// SampleTopic looks at the latest records of a topic, taking as many from each partition.
func SampleTopic(ctx context.Context, client *broker.Client, topic Topic, limit int) (Sample, error) {
	metadata, err := client.Metadata(ctx, topic.Name)
	if err = cmp.Or(err, metadata.TopicErrors[topic.Name]); err != nil {
		return Sample{}, fmt.Errorf("topic %s: %w", topic.Name, err)
	}
	s := sampler{encoding: "JSON"}
	decoder := decode.Decoder{Dialect: topic.Dialect}
	share := max(1, limit/len(metadata.Partitions))
	for _, partition := range metadata.Partitions {
		var unavailable error
		err := readLatest(ctx, client, partition, int64(share), func(record *broker.Record) {
			unavailable = cmp.Or(unavailable, s.addKafka(ctx, &decoder, record))
		})
		if err = cmp.Or(err, unavailable); err != nil {
			return Sample{}, fmt.Errorf("%v: %w", partition, err)
		}
	}
	return s.report(topic.Dialect), nil
}

func readLatest(ctx context.Context, client *broker.Client, partition broker.Partition, count int64, each func(*broker.Record)) error {
	start, startErr := client.StartOffset(ctx, partition)
	end, err := client.EndOffset(ctx, partition)
	if err = cmp.Or(startErr, err); err != nil {
		return err
	}
	fetcher, cursor := client.Fetcher(), broker.CursorAt(max(start, end-count))
	for before := int64(-1); cursor.Offset < end && cursor.Offset > before; {
		before = cursor.Offset
		fetched, err := fetcher.Fetch(ctx, []broker.PartitionOffset{{Partition: partition, Cursor: cursor}}, 0)
		for errors.Is(err, broker.ErrThrottled) && ctx.Err() == nil {
			fetched, err = fetcher.Fetch(ctx, []broker.PartitionOffset{{Partition: partition, Cursor: cursor}}, 0)
		}
		if err == nil {
			err = cmp.Or(fetched[0].Err, fetcher.Read(fetched[0], &cursor, each))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *sampler) addKafka(ctx context.Context, decoder *decode.Decoder, record *broker.Record) error {
	if record.Value == nil {
		return nil
	}
	text, err := decoder.ToJSON(ctx, record.Value)
	if errors.Is(err, schema.ErrUnavailable) {
		return err
	}
	_, _, framed := schema.CutFrame(record.Value)
	if err != nil {
		s.undecoded = append(s.undecoded, err.Error())
		return nil // It is a finding about the feed.
	}
	start := bytes.TrimLeft(text, "\ufeff \t\r\n")
	switch readable := len(start) > 1 && (start[0] == '{' || start[0] == '[' || start[0] == '"' && start[1] == '{'); {
	case framed && !readable:
		s.encoding, s.flags = "Avro or Protobuf in Confluent's framing", []string{"--schema-registry URL"}
	case !readable:
		s.encoding, s.flags = "binary, without framing", []string{"--schema FILE"}
	case framed:
		s.encoding = "in Confluent's framing"
	case decoder.Dialect.Schema != nil:
		s.encoding = "of the given schema"
	}
	if _, err := ident.ParseNumber(record.Key, ""); err == nil {
		s.keysAreNumbers++
	}
	s.Add(text)
	s.published = append(s.published, ident.Millis(record.Millis))
	return nil
}

// flagInReason finds the flag that a reject asks for.
var flagInReason = regexp.MustCompile(`--(time-zone|date-order|country-code)`)

func (s *sampler) report(given Dialect) Sample {
	sample := Sample{Records: s.Len() + len(s.undecoded), Format: s.Format(), Encoding: s.encoding, UnknownKeys: s.Candidates(), Flags: s.flags}
	dialect, _ := given.WithFormat(sample.Format)
	if sample.Format != "attach" {
		sample.Flags = append(sample.Flags, "--format "+sample.Format)
	}
	for _, c := range sample.UnknownKeys {
		if c.Needed {
			dialect, _ = dialect.WithField(c.Field + "=" + c.Path)
			sample.Flags = append(sample.Flags, "--field "+c.Field+"="+c.Path)
		}
	}
	// To count the records without a number, every network is taken for the operator's own.
	dialect.Networks = []ident.SIMPrefix{""}
	networks := s.measure(&sample, dialect)
	switch {
	case len(networks) == 0:
	case s.keysAreNumbers > s.Len()/2:
		sample.Flags = append(sample.Flags, "--field msisdn=@key")
	case len(given.Networks) == 0:
		commonest := slices.MaxFunc(slices.Sorted(maps.Keys(networks)), func(a, b string) int { return cmp.Compare(networks[a], networks[b]) })
		sample.Flags = append(sample.Flags, "--imsi-prefix "+commonest)
	}
	placeholders := map[string]string{"--time-zone": " ZONE", "--date-order": " dmy|mdy", "--country-code": " DIGITS"}
	for _, reason := range slices.Sorted(maps.Keys(sample.Problems)) {
		if flag := flagInReason.FindString(reason); flag != "" && !slices.Contains(sample.Flags, flag+placeholders[flag]) {
			sample.Flags = append(sample.Flags, flag+placeholders[flag])
		}
	}
	return sample
}

// measure fills in the figures. It returns how many records without a number each network has.
func (s *sampler) measure(sample *Sample, dialect Dialect) (networks map[string]int) {
	const networkDigits = 5
	networks, sample.Problems = map[string]int{}, map[string]int{}
	for _, reason := range s.undecoded {
		sample.Problems[reason]++
	}
	var numbers, devices, sims, record int
	var lateness []int64
	for b := range s.Decoded(dialect) {
		sample.Skipped += b.Skipped
		sample.Attaches += len(b.Attaches)
		for _, p := range b.Problems {
			sample.Problems[p.Reason]++
		}
		for _, a := range b.Attaches {
			numbers += int(min(1, a.Number))
			devices += int(min(1, a.Device))
			sims += int(min(1, a.SIM))
			if a.Number == 0 {
				networks[a.SIM.String()[:networkDigits]]++
			}
			if a.Time > 1 {
				lateness = append(lateness, int64(s.published[record]-a.Time))
			}
		}
		record++
	}
	percent := func(count int) int { return 100 * count / max(1, sample.Attaches) }
	sample.FieldPercent.MSISDN = percent(numbers)
	sample.FieldPercent.IMEI = percent(devices)
	sample.FieldPercent.IMSI = percent(sims)
	sample.FieldPercent.Time = percent(len(lateness))
	if len(lateness) > 0 {
		slices.Sort(lateness)
		sample.MedianLatenessMillis = lateness[len(lateness)/2]
		sample.MaxLatenessMillis = lateness[len(lateness)-1]
	}
	return networks
}
