package node

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"swapd/ingest"
	"swapd/internal/ident"
	"swapd/internal/parse/datetime"
)

// Records is the flags that say how records are written, for serve and import alike.
type Records struct {
	Format      string            `default:"attach" help:"attach, radius, amf, udm, or sims for provisioning."`
	Field       []string          `sep:"none" placeholder:"NAME=PATH" help:"Where a record has its msisdn, imei, imsi, time, probe, status or event: a dotted path, @key, or a column's title. TOPIC:NAME=PATH is for one topic."`
	TBCD        bool              `help:"Identifiers are nibble-swapped hex. For one topic or field, write its format as radius+tbcd or radius+tbcd-imei."`
	CountryCode string            `placeholder:"DIGITS" help:"Country code for national numbers."`
	IMSIPrefix  []ident.SIMPrefix `name:"imsi-prefix" placeholder:"DIGITS" help:"The operator's own networks; repeats. An attach with such an IMSI needs no number."`
	TimeZone    string            `placeholder:"ZONE" help:"Zone of times that have none, such as Europe/Madrid or +02:00."`
	DateOrder   string            `placeholder:"dmy|mdy" help:"How to read a date such as 02/01/2026."`
}

var (
	countryCode = regexp.MustCompile(`^(\+?[1-9]\d{0,2})?$`)
	topicName   = regexp.MustCompile(`^[A-Za-z0-9._-]{1,249}$`)
)

// Dialect returns how the records of a topic are read. With no topic it is for files and HTTP.
func (r Records) Dialect(topic, format string) (d ingest.Dialect, err error) {
	d.CountryCode = strings.TrimPrefix(r.CountryCode, "+")
	d.Networks = r.IMSIPrefix
	d.Times.Order = datetime.Order(r.DateOrder)
	if !countryCode.MatchString(r.CountryCode) {
		return d, errors.New("--country-code must be 1 to 3 digits, such as 44")
	}
	if !slices.Contains([]datetime.Order{"", datetime.DayFirst, datetime.MonthFirst}, d.Times.Order) {
		return d, errors.New("--date-order must be dmy or mdy")
	}
	if d.Times.Zone, err = zone(r.TimeZone); err != nil {
		return d, err
	}
	format = cmp.Or(format, r.Format)
	if r.TBCD {
		format += "+tbcd"
	}
	if d, err = d.WithFormat(format); err != nil {
		return d, fmt.Errorf("--format: %w", err)
	}
	for _, mapping := range r.Field {
		only, mapping := splitMapping(mapping)
		mapped, err := d.WithField(mapping)
		if err != nil {
			return d, fmt.Errorf("--field: %w", err)
		}
		if only == "" || only == topic {
			d = mapped
		}
	}
	return d, nil
}

func splitMapping(text string) (topic, mapping string) {
	if topic, mapping, ok := strings.Cut(text, ":"); ok && !strings.Contains(topic, "=") {
		return topic, mapping
	}
	return "", text
}

func zone(name string) (*time.Location, error) {
	if name == "" {
		return nil, nil
	}
	if t, err := time.Parse("-07:00", name); err == nil {
		_, offset := t.Zone()
		return time.FixedZone(name, offset), nil
	}
	location, err := time.LoadLocation(name)
	if err != nil {
		return nil, fmt.Errorf("--time-zone %q is neither a zone such as Europe/Madrid nor an offset such as +02:00", name)
	}
	return location, nil
}

func (c *Config) topics() (topics []ingest.Topic, err error) {
	named := func(name string) bool {
		return slices.ContainsFunc(topics, func(t ingest.Topic) bool { return t.Name == name })
	}
	for _, spec := range c.Topic {
		name, format, _ := strings.Cut(spec, "=")
		if spec == "" {
			continue
		}
		if !topicName.MatchString(name) || named(name) {
			return nil, fmt.Errorf("--topic %q is not a Kafka topic's name, or is given twice", name)
		}
		dialect, err := c.Records.Dialect(name, format)
		if err != nil {
			return nil, err
		}
		topics = append(topics, ingest.Topic{Name: name, Dialect: dialect})
	}
	for _, mapping := range c.Records.Field {
		if only, _ := splitMapping(mapping); only != "" && !named(only) {
			return nil, fmt.Errorf("--field names the topic %q, which is not a --topic", only)
		}
	}
	if len(topics) == 0 && len(c.Brokers) > 0 && c.Cluster == "" {
		return nil, errors.New("--brokers needs a --topic")
	}
	_, err = c.Records.Dialect("", "")
	return topics, err
}

// detectionSettings are the flags that can change an answer, and so must agree across a cluster.
func (c *Config) detectionSettings() map[string]string {
	sorted := func(values []string) string { return strings.Join(slices.Sorted(slices.Values(values)), ",") }
	return map[string]string{
		"--topic": sorted(c.Topic), "--format": c.Records.Format, "--field": sorted(c.Records.Field),
		"--tbcd": strconv.FormatBool(c.Records.TBCD), "--country-code": strings.TrimPrefix(c.Records.CountryCode, "+"),
		"--time-zone": c.Records.TimeZone, "--date-order": c.Records.DateOrder,
		"--sim-overlap": c.SIMOverlap.String(), "--monitored-days": strconv.Itoa(c.MonitoredDays),
		"--imsi-prefix":  fmt.Sprint(slices.Sorted(slices.Values(c.Records.IMSIPrefix))),
		"--max-lateness": c.MaxLateness.String(), "--strict": strconv.FormatBool(c.Strict),
		"--number-prefix":  fmt.Sprint(slices.Sorted(slices.Values(c.NumberPrefix))),
		"--exclude-prefix": fmt.Sprint(slices.Sorted(slices.Values(c.ExcludePrefix))),
	}
}

// simWait returns 0 unless attaches without a number are to be joined to their lines.
func (c *Config) simWait() time.Duration {
	if len(c.Records.IMSIPrefix) == 0 {
		return 0
	}
	return c.IMSIWait
}
